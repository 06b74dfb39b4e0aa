"""Trends between cycles of a study, which are independent samples on linked scales."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.data.conversion import any_frame, as_pandas
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, listing, require_level
from mlstats.model.summaries.multiplicity import benjamini_hochberg
from mlstats.notes import Note
from mlstats.options import require
from mlstats.survey.design.scales import published_linking_error
from mlstats.survey.design.variance import joint_df
from mlstats.survey.tables.cells import FLAG_CODES, FLAGS
from mlstats.survey.tables.countries import AVERAGE_LABEL
from mlstats.survey.tables.matching import as_text, matching_texts
from mlstats.survey.tables.outcomes import OUTCOME
from mlstats.survey.tables.request import RESULT_COLUMNS, Adjustment
from mlstats.survey.tables.tidy import margin, p_values

LinkingError = float | Mapping[str, Any] | None
_NAMING = ("item", "response", "statistic", "term", "compared", "versus")
_TESTS = ("wald(", "rao_scott(")
# A shift of the scale moves these by the same amount; it moves the second kind by an amount of their own.
_ON_THE_SCALE = re.compile(r"(mean|median|p[\d.]+):|(quantile_)?regression.*:Intercept|components.*:\w+ mean")
_ON_A_CUT = re.compile(
    r"(at_least|below|between)\(|proficiency|logistic\( *(at_least|below|between).*:Intercept"
)


def _keys(table: pd.DataFrame) -> list[str]:
    require_columns(table, ["statistic", "estimate", "std_error", "df", "n", "schools", "flag"])
    return [name for name in table.columns if name not in RESULT_COLUMNS or name in _NAMING]


def _by_statistic(given: LinkingError, statistics: Sequence[str]) -> dict[str, float]:
    named = {} if given is None else dict(given) if isinstance(given, Mapping) else {"mean": given}
    if not all(isinstance(error, int | float) and 0 <= error < np.inf for error in named.values()):
        raise InputError(
            f"linking_error must be a number of 0 or more, or one for each statistic, not {given!r}."
        )
    known = {"mean", *statistics}
    if unknown := [name for name in named if name not in known and str(name).partition(":")[0] not in known]:
        raise InputError(f"linking_error names {listing(unknown)}, which is not a statistic of both cycles.")
    return named


def linking_errors_given(
    given: LinkingError, statistics: Sequence[str], outcomes: Sequence[str | None]
) -> dict[str | None, dict[str, float]]:
    """Check the linking errors, and return them by outcome and then by statistic."""
    if outcomes == [None] or given is None or given == 0:
        return dict.fromkeys(outcomes, _by_statistic(given, statistics))
    if isinstance(given, Mapping) and given.keys() <= set(outcomes):
        return {name: _by_statistic(given.get(str(name)), statistics) for name in outcomes}
    if len(outcomes) == 1:
        return {outcomes[0]: _by_statistic(given, statistics)}
    raise InputError(
        f"Each outcome has a linking error of its own. Give them by name, as in {{{outcomes[0]}: 2.3, "
        f"{outcomes[1]}: 3.9}}."
    )


class _Linking:
    """The linking errors between two tables: those given, or else those that the study published."""

    def __init__(self, given: LinkingError, rows: pd.DataFrame, studies: Sequence[Mapping[str, Any]]) -> None:
        domains = studies[1].get("domains", {})
        self.named_outcomes = (
            OUTCOME in rows and None not in domains and (bool(domains) or _are_outcomes(given, rows))
        )
        outcomes = list(domains or rows[OUTCOME].unique()) if self.named_outcomes else [None]
        self.errors = linking_errors_given(given, rows["statistic"].unique().tolist(), outcomes)
        self.exact = given == 0
        for name, domain in domains.items():
            published = published_linking_error(studies[0].get("preset"), studies[1].get("preset"), domain)
            if published is not None and domain == studies[0].get("domains", {}).get(name):
                self.errors[name] = {"mean": published} | self.errors[name]

    def _of(self, outcome: str | None, statistic: str, term: str) -> float:
        named = self.errors[outcome]
        row = f"{statistic}:{term}"
        if _ON_THE_SCALE.fullmatch(row):
            return named.get(statistic, named.get("mean", math.nan))
        own = named.get(f"{statistic}: {term}") if term else named.get(statistic)
        return own if own is not None else math.nan if _ON_A_CUT.match(row) and not self.exact else 0.0

    def _of_row(self, outcome: str, statistic: str, term: str, compared: str, versus: str) -> float:
        if not self.named_outcomes:
            return self._of(None, statistic, term)
        if compared != OUTCOME:
            return self._of(outcome, statistic, term)
        inner = statistic.removeprefix("difference(")[:-1]  # each scale has its own link, so neither cancels
        return math.hypot(self._of(outcome, inner, term), self._of(versus, inner, term))

    def of_rows(self, rows: pd.DataFrame) -> Floats:
        """Each row's linking error; NaN where it needs one and has none."""
        names = (OUTCOME, "statistic", "term", "compared", "versus")
        columns = [
            as_text(rows[name]).fillna("").tolist() if name in rows else [""] * len(rows) for name in names
        ]
        return np.array(list(map(self._of_row, *columns)), dtype=float)


def _are_outcomes(given: LinkingError, rows: pd.DataFrame) -> bool:
    return isinstance(given, Mapping) and given.keys() <= set(rows[OUTCOME])


def _other_countries(texts: list[pd.DataFrame], tables: list[pd.DataFrame], pairs: pd.DataFrame) -> Flags:
    """Mark the averages, and the differences from them, whose countries differ between the cycles."""
    marked = np.zeros(len(pairs), dtype=bool)
    studies = [table.attrs.get("study", {}) for table in tables]
    for name in texts[1].columns if "countries" in tables[1] else ():
        for average in studies[1].get("averages") or [AVERAGE_LABEL]:
            if not (own := (pairs[name] == average).to_numpy()).any():
                continue
            rest = [key for key in texts[1].columns if key != name]
            cells = []
            for text, table, study in zip(texts, tables, studies, strict=True):
                used = table["std_error"].notna()
                if members := study.get("averages", {}).get(average):
                    used &= as_text(table[name]).isin(members)
                cells.append(set(map(tuple, text.loc[used, [name, *rest]].to_numpy().tolist())))
            uneven = {row[1:] for row in cells[0] ^ cells[1]}
            changed = own & np.array([tuple(row) in uneven for row in pairs[rest].to_numpy().tolist()])
            marked |= changed
            if changed.any() and "versus" in pairs:
                marked |= (pairs["versus"] == average).to_numpy()
    return marked


def _lost_notes(later: pd.DataFrame, matched: pd.Series, keys: Sequence[str]) -> Iterator[Note]:
    lost = ~later.index.isin(matched) & ~later["statistic"].str.startswith(_TESTS)
    if not lost.any():
        return
    absent = []
    for name in (key for key in keys if key not in ("statistic", "compared", "versus")):
        texts = as_text(later[name])
        if values := sorted(set(texts[lost].dropna()) - set(texts[~lost].dropna())):
            absent.append(f"{name} {listing(values, most=10)}")
    what = "; ".join(absent) or "their cells"
    yield Note("no_trend", f"{lost.sum():,} estimates have no trend, since the earlier cycle lacks {what}.")


def _notes(found: pd.DataFrame, changed: Mapping[str, str], unlinked: Flags) -> Iterator[Note]:
    if changed:
        pairs = listing((f"'{old}' with '{new}'" for old, new in changed.items()), most=10)
        yield Note(
            "matched_by_code",
            f"Labels differ between the cycles, so these groups were matched by their codes: {pairs}. Check "
            "that they mean the same.",
        )
    if unlinked.any():
        yield Note(
            "no_linking_error",
            f"No linking error was given or is built in for {listing(found['statistic'][unlinked].unique())}"
            ", so the standard errors of those trends are too small. Give linking_error; 0 if the study adds "
            "none.",
        )


def cycle_trends(
    earlier: pd.DataFrame,
    later: pd.DataFrame,
    linking_error: LinkingError,
    adjust: Adjustment | None,
    level: float,
) -> tuple[pd.DataFrame, pd.DataFrame, list[Note]]:
    """The trends since one cycle; that cycle's matching rows, under the later labels; and notes."""
    keys = _keys(later)
    tables = [earlier.reset_index(drop=True), later.reset_index(drop=True)]
    if set(keys) != set(_keys(earlier)):
        raise InputError(
            "The two tables must have the same columns, but only one has "
            f"{listing(set(keys) ^ set(_keys(earlier)))}."
        )
    studies = [table.attrs.get("study", {}) for table in tables]
    texts, changed = matching_texts(tables, keys, studies[1].get("country"))
    pairs = texts[1].reset_index(names="flag").merge(texts[0].reset_index(names="n"), on=keys, validate="1:1")
    pairs = pairs[~pairs["statistic"].str.startswith(_TESTS)].reset_index(drop=True)
    if pairs.empty:
        raise InputError("The two cycles have no cell in common. Give their groups the same labels.")
    old, new = (
        table.iloc[pairs[at]].reset_index(drop=True) for table, at in zip(tables, ("n", "flag"), strict=True)
    )
    old.attrs = new.attrs = {}
    linking = _Linking(linking_error, new, studies).of_rows(new)
    parts = np.array([old["std_error"] ** 2, new["std_error"] ** 2, np.nan_to_num(linking) ** 2])
    estimate = (new["estimate"] - old["estimate"]).to_numpy()
    error = np.sqrt(parts.sum(axis=0))
    df = np.where(
        np.isnan(error), np.nan, joint_df(parts, np.array([old["df"], new["df"], np.full(len(new), np.inf)]))
    )
    flag = np.minimum(*(table["flag"].fillna("").map(FLAG_CODES).to_numpy() for table in (old, new)))
    for name, marked in (
        ("no_linking_error", np.isnan(linking)),
        ("different_countries", _other_countries(texts, tables, pairs[keys])),
    ):
        flag = np.where(marked, np.minimum(flag, FLAG_CODES[name]), flag)
    width = margin(error, df, level)
    found = new[keys].assign(
        statistic="trend(" + new["statistic"] + ")",
        estimate=estimate,
        std_error=error,
        lower=estimate - width,
        upper=estimate + width,
        df=df,
        p_value=p_values(estimate, error, df),
    )
    if adjust is not None:
        named = [OUTCOME] if None not in studies[1].get("domains", [None]) else []
        family = pairs.groupby(
            [name for name in (*named, "item", "statistic", "term", "compared") if name in keys]
        )
        found["p_adjusted"] = benjamini_hochberg(found["p_value"].to_numpy(), family.ngroup().to_numpy())
    used = np.where(np.isnan(estimate), np.nan, linking)
    counts = {name: np.minimum(old[name], new[name]) for name in ("n", "schools")}
    found = found.assign(**counts, flag=np.array(list(FLAGS), dtype=object)[flag], linking_error=used)
    notes = [*_lost_notes(tables[1], pairs["flag"], keys), *_notes(new, changed, np.isnan(linking))]
    return found, old.assign(**{name: new[name] for name in keys}), notes


@any_frame("earlier", "later")
def trend_table(
    earlier: pd.DataFrame | Mapping[str, pd.DataFrame],
    later: pd.DataFrame,
    linking_error: LinkingError = None,
    *,
    adjust: Adjustment | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Subtract earlier cycles' `summary_table` from a later one's, in the cells that they share.

    Args:
        earlier: A table with the same `by` columns as the later one, or a mapping from the names of
            cycles to such tables, which adds the column earlier_cycle.
        later: The latest cycle's table. Groups are matched by label, and failing that by code.
        linking_error: That of the mean, which also serves for percentiles; or a mapping from
            statistics to theirs. It cancels from differences, spreads and slopes. With several cycles or
            outcomes, a mapping from their names to those. By default the study's, where it is built in.
        adjust: "benjamini-hochberg", to adjust the tests of each item and statistic together.
        level: The confidence level of intervals.

    Returns:
        A row for each trend. Cautions are in `attrs["notes"]`.
    """
    require_level(level)
    require("adjust", adjust, Adjustment | None)
    if not isinstance(earlier, Mapping):
        found, _, notes = cycle_trends(earlier, later, linking_error, adjust, level)
    else:
        errors = dict.fromkeys(earlier, linking_error) if linking_error in (None, 0) else linking_error
        if not (earlier and isinstance(errors, Mapping) and errors.keys() <= earlier.keys()):
            raise InputError("Give earlier and linking_error as mappings from the names of the same cycles.")
        parts, notes = [], []
        for name, table in earlier.items():
            own, _, its_notes = cycle_trends(as_pandas(table), later, errors.get(name), adjust, level)
            own.insert(own.columns.get_loc("estimate"), "earlier_cycle", name)
            parts.append(own)
            notes += [Note(note.code, f"Since {name}: {note.message}") for note in its_notes]
        found = pd.concat(parts, ignore_index=True)
    found.attrs = {"notes": [{"code": note.code, "message": note.message} for note in notes]}
    return found
