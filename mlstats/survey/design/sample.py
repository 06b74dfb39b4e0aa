"""Read a design's columns once, and make the weights of each independent sample."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.data.units import clean_ids, label_use, of_units
from mlstats.errors import InputError, listing
from mlstats.notes import Note
from mlstats.survey.columns import Coded, coded, nested, rows_named, weights_in
from mlstats.survey.design.presets import any_case, preset_of
from mlstats.survey.design.replicates import Psus, build_scheme, check_totals, share_patterns, supplied_rule
from mlstats.survey.design.specification import Reweighted, SurveyDesign
from mlstats.survey.design.studies import LINK_WEIGHTS
from mlstats.survey.design.variance import VarianceRule
from mlstats.survey.design.weights import Replicated, Weights, population_of_rows, post_stratify

_REMEDIES = (
    "If rows were left out, restore them and choose the subgroup with by or subset. Otherwise merge the "
    "stratum with a similar one, or set the design's single_psu: certainty (the PSU was sure to be "
    "chosen), adjust (compare it with the whole sample, as IEA's zones do) or average (give it the "
    "other strata's mean variance)."
)


@dataclass(frozen=True)
class Sample:
    """The rows of one sample that carry weight, sorted by pattern."""

    rows: Ints  # positions in the data
    weights: Weights
    rule: VarianceRule
    # stratum, psu and school where known; `pupils`, if some have several rows; and `varied`, which
    # replicates tell apart
    units: Mapping[str, Ints]
    single_strata: int  # with one PSU
    notes: tuple[Note, ...]

    def take(self, rows: Ints, weights: Weights) -> "Sample":
        """Some of the rows, perhaps repeated, with other weights."""
        units = {"pupils": rows} | {name: unit[rows] for name, unit in self.units.items()}
        return replace(self, rows=self.rows[rows], weights=weights, units=units)


def _full_weight(data: pd.DataFrame, name: str | None) -> Floats:
    if name is None:
        return np.ones(len(data))
    if name.upper() in LINK_WEIGHTS.values():  # blank for another subject's teacher, or for none
        data = data[[name]].fillna(0.0)
    return weights_in(data, [name])[0]


class Survey:
    """A resolved design, with its columns read and checked."""

    def __init__(self, data: pd.DataFrame, design: SurveyDesign) -> None:
        self.data = data
        self.design = design
        self.weight = _full_weight(data, design.weight)
        if not self.weight.any():
            raise InputError(f"The weight '{design.weight}' is zero in every row.")
        self.replicates = weights_in(data, design.replicate_weights or ())
        self.original = self._original_weight()
        keys = ("country", "strata", "psu", "school", "post_strata")
        self.codes = {key: coded(data, name) for key in keys if (name := getattr(design, key))}
        for key in ("post_strata",) if self.replicates else ("strata", "psu", "post_strata"):
            if key in self.codes and (gaps := (self.codes[key].codes < 0) & (self.weight > 0)).any():
                raise InputError(
                    f"The design's column '{self.codes[key].name}' is missing in {rows_named(data, gaps)}. "
                    "Fill it in, or give those rows a weight of 0."
                )
        self.pupils = self._repeated_pupils()
        post = self.codes.get("post_strata")
        self.population = population_of_rows(data, design, post) if post else None
        preset = preset_of(design)
        self.stated = {}
        if preset and preset.scale_columns:
            names = any_case(data)
            self.stated = {name: data[names[name]] for name in preset.scale_columns if name in names}

    def _original_weight(self) -> Floats:
        """The full weight that supplied replicates were made for."""
        design = self.design
        if not isinstance(design, Reweighted):
            return self.weight
        [original] = weights_in(self.data, [design.original_weight])
        if (stray := (original == 0) & (self.weight > 0)).any():
            raise InputError(
                f"'{design.weight}' is above zero where '{design.original_weight}' is zero "
                f"({rows_named(self.data, stray)}), so the replicate weights cannot be rescaled. Make "
                "it 0 there."
            )
        return original

    def _repeated_pupils(self) -> Ints | None:
        """Number the pupils, if their ids recur. An id is read within the design's other units."""
        if self.design.pupil is None:
            return None
        ids = pd.factorize(clean_ids(self.data[self.design.pupil]).values)[0]
        if ids.max() + 1 == len(ids):
            return None
        within = [each.codes for key, each in self.codes.items() if key != "post_strata"]
        pupils = nested(*within, np.where(ids < 0, len(ids) + np.arange(len(ids)), ids))
        return pupils if pupils.max() + 1 < len(ids) else None

    def _supplied(self, rows: Ints) -> tuple[Replicated, Ints, VarianceRule, tuple[Note, ...]]:
        """Every replicate is rescaled as the full weight was, so a row without weight is in none."""
        design = self.design
        whole = slice(None) if len(rows) == len(self.weight) else rows
        weights, alike = share_patterns([column[whole] for column in (self.original, *self.replicates)])
        weight = self.weight[whole]
        original = self.original[whole]
        weights = replace(weights, base=weight / np.where(original > 0, original, 1.0))
        rule = supplied_rule(design, {name: column.iloc[rows] for name, column in self.stated.items()})
        country = self.codes.get("country")
        notes = check_totals(weights, rule, design, country and replace(country, codes=country.codes[whole]))
        if isinstance(design, Reweighted):
            message = (
                f"The replicate weights were multiplied by '{design.weight}' / '{design.original_weight}'."
            )
            notes += (Note("rescaled_replicates", message),)
        return weights, alike, rule, notes

    def _at(self, key: str, rows: Ints) -> Ints:
        return self.codes[key].codes[rows] if key in self.codes else np.zeros(len(rows), dtype=np.int8)

    def _strata_named(self, examples: Ints) -> str:
        """Name the strata of some rows."""
        if "strata" not in self.codes:
            return "The sample"
        strata = self.codes["strata"]
        country = self.codes.get("country")
        where = country if country and len(country.values) > 1 else None
        names = [
            strata.label(strata.codes[row]) + (f" in {where.label(where.codes[row])}" if where else "")
            for row in examples
        ]
        return f"{'Each of the strata' if len(names) > 1 else 'Stratum'} {listing(names)} of '{strata.name}'"

    def _check_zones(self, rows: Ints) -> None:
        strata = self.codes.get("strata")
        most = self.design.zones
        if strata and most:
            used = strata.values[np.unique(strata.codes[rows])]
            count = max(len(used), int(used.max()) if used.dtype.kind in "iuf" else 0)
            if count > most:
                raise InputError(
                    f"'{strata.name}' has zones up to {count}, but {self.design.preset or 'the design'} has "
                    f"only {most}. Check the preset's year, or set the design's zones."
                )

    def _psus(self, rows: Ints, stratum: Ints, psu: Ints) -> Psus:
        self._check_zones(rows)
        of_psu, example = of_units(psu, stratum), of_units(stratum, rows)
        sizes = np.bincount(of_psu)
        code = of_units(psu, self._at("psu", rows))
        if (sizes == 1).all() or ((sizes == 1).any() and self.design.single_psu in (None, "error")):
            raise InputError(
                f"{self._strata_named(example[sizes == 1])} has only one PSU"
                f"{f' of {self.design.psu!r}' if self.design.psu else ''}, so its variance cannot be "
                f"estimated. {_REMEDIES}"
            )
        if self.design.method in ("jk2-half", "jk2-full", "brr") and (sizes > 2).any():
            raise InputError(
                f"{self._strata_named(example[sizes > 2])} has more than two values of '{self.design.psu}', "
                f"but the method {self.design.method} needs pairs. Use jkn or taylor, or group them into two "
                "halves."
            )
        second = np.where(sizes[of_psu] == 1, code == code.max(), np.diff(of_psu, prepend=-1) == 0)
        return Psus(psu, of_psu, second, nested(self._at("strata", example)) if self.design.zones else None)

    def _blanked(self, rows: Ints) -> list[str]:
        """The units whose ids a public-use file leaves out, though its replicate weights are whole."""
        tests = {"strata": np.all, "psu": np.any, "school": np.all}
        return [key for key, test in tests.items() if key in self.codes and test(self._at(key, rows) < 0)]

    def _units(self, rows: Ints) -> dict[str, Ints]:
        country = self._at("country", rows)
        stratum = nested(country, self._at("strata", rows))
        units = {"stratum": stratum} if "strata" in self.codes or not self.replicates else {}
        if "psu" in self.codes or not self.replicates:
            units["psu"] = nested(stratum, self._at("psu", rows) if "psu" in self.codes else rows)
        if "school" in self.codes:
            school = self._at("school", rows)
            same = self.design.school == self.design.psu
            within = country
            if not self.design.preset and label_use(stratum, nested(country, school)) == "reused":
                within = units["psu"] if "psu" in self.codes else stratum
            units["school"] = units["psu"] if same else nested(within, school)
        if self.pupils is not None:
            units["pupils"] = self.pupils[rows]
        return units

    def sample(self, rows: Ints) -> Sample:
        """Make the weights of the rows, given in order, of one country or of several pooled."""
        design = self.design
        single = 0
        if not self.replicates:
            rows = rows[(self._at("strata", rows) >= 0) & (self._at("psu", rows) >= 0)]
        units = self._units(rows)
        weights: Weights
        notes: tuple[Note, ...] = ()
        if self.replicates:
            weights, alike, rule, notes = self._supplied(rows)
            for key in self._blanked(rows):
                del units["stratum" if key == "strata" else key]
            units["varied"] = units.get("psu", units.get("school", alike))
        else:
            psus = self._psus(rows, units["stratum"], units["psu"])
            weights, rule = build_scheme(psus, design, self.weight[rows])
            units["varied"] = units["psu"]
            single = int((psus.sizes == 1).sum())
        carried = weights.base > 0
        if isinstance(weights, Replicated):
            carried &= weights.factors.sum(axis=1)[weights.pattern] > 0
        kept = np.flatnonzero(carried)
        weights = self._post_stratified(weights.take(kept), rows[kept])
        order = np.argsort(weights.pattern, kind="stable")
        rule = replace(
            rule, first_value_only=design.sampling_variance == "first", df_rule=design.df or "satterthwaite"
        )
        kept = kept[order]
        return Sample(
            rows[kept], weights.take(order), rule, {k: v[kept] for k, v in units.items()}, single, notes
        )

    def _post_stratified(self, weights: Weights, rows: Ints) -> Weights:
        if self.population is None:
            return weights
        post = self.codes["post_strata"]
        own = Coded(post.name, post.codes[rows], post.values)
        population: Floats = self.population[rows]
        return post_stratify(weights, own, nested(self._at("country", rows), own.codes), population)
