"""From the arguments of `meta_analysis` to its evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations

import numpy as np
import pandas as pd
from scipy import sparse

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import as_factor, label
from mlstats.data.frames import complete_rows, require_columns
from mlstats.data.units import (
    Grouping,
    are_nested,
    clean_ids,
    lowest_first,
    make_grouping,
    require_nested,
    unit_codes,
)
from mlstats.errors import InputError, Problems, listing
from mlstats.formula.terms import Formula, parse_formula
from mlstats.meta.effect_sizes.table import LABELS, POSITIVE, numbers, tidied, value_problems
from mlstats.meta.effect_sizes.unused import scale_notes, unused_cluster_notes
from mlstats.meta.pooling.correlation import comparison_blocks, decorrelate
from mlstats.meta.pooling.dependence import (
    SamplingCovariance,
    correlated_samples,
    dependence_notes,
    given_blocks,
    read_covariance,
)
from mlstats.meta.pooling.differences import reference_rows, subtract_references, with_reference_categories
from mlstats.meta.pooling.evidence import PUPILS, TABLE, Evidence
from mlstats.meta.pooling.external import External, add_external
from mlstats.meta.pooling.pupils import Pupils, add_own_parts, stack_rows
from mlstats.model.building import build_design
from mlstats.model.design import Design, known_variances
from mlstats.notes import Note

EFFECT = "effect"  # as a level, each row unless the data has such ids
READ_IF_PRESENT = ("study", "sample", "comparison", "arm", "outcome", "row_type", "shared_variance")
_VARIANCE, _ROW = "(variance)", "(row)"  # columns added here


@dataclass(frozen=True)
class Specification:
    """The arguments of `meta_analysis` that shape the model."""

    formula: str
    variance: str | None = None
    std_error: str | None = None
    study: str | None = None
    estimate_multiple: bool = False
    study_weights: str | None = None
    versus: Mapping[str, str] = field(default_factory=dict)
    outcome: str | None = None
    outcome_correlation: float | str | None = None
    external: External = field(default_factory=dict)
    pupils: Pupils = field(default_factory=dict)
    sampling_correlation: float | str | None = None
    sampling_covariance: SamplingCovariance = None
    sample: str | None = None
    robust: bool = False

    @property
    def states_dependence(self) -> bool:
        """Whether it says how all of a study's effects covary."""
        return self.sampling_correlation is not None or self.sampling_covariance is not None


def _precision_column(spec: Specification, data: pd.DataFrame) -> str:
    if spec.variance is not None and spec.std_error is not None:
        raise InputError("Give variance or std_error, not both.")
    if spec.variance is None and spec.std_error is None and spec.sampling_covariance is not None:
        return _VARIANCE
    if spec.variance is None and spec.std_error is None and not {"v", "row_type"} <= set(data.columns):
        raise InputError(
            "Name the column of sampling variances in variance, or of standard errors in std_error."
        )
    return spec.variance or spec.std_error or "v"


def holds_effect_sizes(column: pd.Series) -> bool:
    """Whether a column has gaps or fractions, as ids do not."""
    return bool(column.isna().any() or np.nan_to_num(numbers(column) % 1).any())


def _with_effect_ids(data: pd.DataFrame, formula: Formula) -> pd.DataFrame:
    """Number the rows for a level `effect`, if that column is absent or is a study table's effect size."""
    if not any(EFFECT in term.grouping for term in formula.random):
        return data
    if EFFECT in data and ("row_type" not in data or not holds_effect_sizes(data[EFFECT])):
        return data
    return data.assign(**{EFFECT: np.arange(1, len(data) + 1)})


def _restarts(inner: Grouping, outer: Grouping) -> bool:
    """Whether every outer unit has the first so many inner labels, and not all have the same number."""
    seen = pd.Series(inner.codes).groupby(outer.codes)
    counts = seen.nunique()
    return bool((seen.max() + 1 == counts).all() and counts.nunique() > 1)


def _top_column(formula: Formula, data: pd.DataFrame) -> str:
    written = {":".join(term.grouping): term.grouping for term in formula.random}
    if len({names[0] for names in written.values()}) == 1:  # one level, or a chain such as a/b
        return formula.random[0].grouping[0]
    ids = [name for names in written.values() for name in names]
    complete = complete_rows(data, ids, ids)[0]
    groupings = lowest_first([make_grouping(complete, names) for names in written.values()])
    if are_nested(groupings):
        return written[groupings[-1].name][0]
    if "study" not in ids or any(
        _restarts(a, b) for a, b in permutations(groupings, 2) if not a.lies_within(b)
    ):
        require_nested(groupings, "Unless the argument study names the column of studies, a meta-analysis")
    return "study"


def _study_column(spec: Specification, formula: Formula, data: pd.DataFrame) -> str:
    """The column named; or else the top level's, `study`, or the row number."""
    if spec.study is not None:
        return spec.study
    if not formula.random:
        return "study" if "study" in data else _ROW
    top = _top_column(formula, data)
    allows_for_dependence = spec.robust or spec.states_dependence
    if allows_for_dependence and "study" in data and top != "study":
        studies = data["study"].groupby(unit_codes(data, [top])).nunique()
        if (studies <= 1).all() and data["study"].nunique() < len(studies):
            return "study"
    return top


def _usable_rows(
    table: pd.DataFrame, needed: list[str], positive: list[str], study: str
) -> tuple[Flags, list[Note]]:
    """Refuse variances and weights that are not positive, and find the rows that have everything."""
    require_columns(table, needed)
    studies = table[study].tolist()
    if problems := [each for name in positive for each in value_problems(studies, table[name], POSITIVE)]:
        raise Problems(problems)
    _, used, notes = complete_rows(table, needed)
    affected = "" if study == _ROW else listing(map(label, table[study][~used].dropna().unique()))
    return used, [
        Note(note.code, note.message + f" Their studies: {affected}." * bool(affected)) for note in notes
    ]


def number_studies(
    design: Design, column: str, pupils: Pupils, table: pd.DataFrame
) -> tuple[Ints, tuple[str, ...]]:
    """Each row's study, and the studies' names."""
    if twice := sorted(set(pupils) & set(map(label, table[column]))):
        name = twice[0]
        raise InputError(
            f"Study {name} is both in the table and pupil-level, so it would count twice. Keep one."
        )
    grouping = make_grouping(clean_ids(design.data[column]).to_frame(), [column])
    for top in design.levels[-1:] if design.nested else ():
        if not top.grouping.lies_within(grouping):
            raise InputError(
                f"A unit of '{top.name}' spans several values of '{column}', so those are not independent. "
                "Leave study out, and the top level is taken as the studies."
            )
    return grouping.codes, tuple(grouping.labels())


def _weights(design: Design, column: str | None, study: Ints, names: tuple[str, ...]) -> Floats:
    if column is None:
        return np.ones(len(study))
    if not design.levels:
        raise InputError(
            "study_weights scale the studies' random effects, and this model has none. Add (1 | study)."
        )
    values = numbers(design.data[column])
    first = values[np.unique(study, return_index=True)[1]]
    if faulty := study[(values != first[study]) | ~(values > 0)].tolist():
        code = faulty[0]
        raise InputError(
            f"Study {names[code]}: the weight '{column}' must be one number above zero for the study."
        )
    return values


def _treatment_notes(design: Design, table: pd.DataFrame, study: Ints) -> tuple[Note, ...]:
    """Arms are centred within their comparison, so a model without their treatment pools only zeros."""
    if "row_type" not in table or not (table["row_type"] == "arm").any():
        return ()
    blocks = [design.fixed, *(block for level in design.levels for block in level.blocks)]
    columns = np.hstack([block.values for block in blocks])
    if (columns != columns[np.unique(study, return_index=True)[1]][study]).any():
        return ()
    message = (
        "The rows are arms, centred within each comparison, but no term tells them apart, so this model "
        "estimates no effect. Add the treatment, as in y ~ arm + (arm | study), or standardise with measure "
        "'effects'."
    )
    return (Note("no_treatment", message),)


def _require_crossable(spec: Specification, design: Design) -> None:
    given = {"pupils": spec.pupils, "study_weights": spec.study_weights, "external": spec.external}
    if not design.nested and (names := [name for name, value in given.items() if value]):
        require_nested(design.groupings, f"With {names[0]}, a meta-analysis")


def _with_sampling_errors(
    spec: Specification, evidence: Evidence, table: pd.DataFrame, column: str, given: sparse.csr_array | None
) -> Evidence:
    """Allow for the covariance of the table's rows, and note any that may have been left out."""
    notes: tuple[Note, ...] = ()
    if given is not None:
        blocks = given_blocks(evidence, table, given)
    elif spec.sampling_correlation is not None:
        blocks = correlated_samples(evidence, table, spec.sampling_correlation, spec.sample)
    else:
        blocks, notes = comparison_blocks(evidence, table, spec.outcome_correlation)
        if spec.robust:
            notes = ()
        elif spec.outcome_correlation is None and not notes:
            notes = dependence_notes(evidence, table, column)
    evidence = replace(evidence, plain=replace(evidence.plain, notes=evidence.plain.notes + notes))
    return decorrelate(evidence, table, blocks, orthogonal=spec.robust or spec.states_dependence)


def _tidy_table(
    spec: Specification, formula: Formula, data: pd.DataFrame, named: list[str], outcome: str | None
) -> pd.DataFrame:
    """The columns `named` and those read if present, with clean labels and a name for each row."""
    read = dict.fromkeys([*named, *(name for name in (*READ_IF_PRESENT, *spec.versus) if name in data)])
    labels = {
        *LABELS,
        "sample",
        spec.sample,
        spec.study,
        outcome,
        *(name for term in formula.random for name in term.grouping),
    }
    table = pd.DataFrame({name: tidied(data[name], name in labels) for name in read})
    table = table.assign(**{name: clean_ids(table[name]) for name in read if name in labels})
    table[_ROW] = list(map(str, data.index if data.index.is_unique else range(1, len(data) + 1)))
    return table


def assemble(spec: Specification, data: pd.DataFrame) -> Evidence:
    """Check the table, and lay out every row that the likelihood has."""
    require_columns(data, [])
    formula = parse_formula(spec.formula)
    precision = _precision_column(spec, data)
    formula.require_plain("A meta-analysis")
    data = _with_effect_ids(data, formula)
    outcome = spec.outcome or (None if spec.outcome_correlation is None else "outcome")
    correlation = [
        own for own in (spec.outcome_correlation, spec.sampling_correlation) if isinstance(own, str)
    ]
    positive = [precision, *filter(None, [spec.study_weights])]
    named = [
        *formula.columns,
        *(name for name in positive if name != _VARIANCE),
        *filter(None, [spec.study, spec.sample, outcome]),
        *spec.versus.values(),
        *correlation,
    ]
    require_columns(data, named)
    table = _tidy_table(spec, formula, data, named, outcome)
    column = _study_column(spec, formula, table)
    for name in ("outcome_correlation", "sampling_correlation"):
        if column == _ROW and getattr(spec, name) is not None:
            raise InputError(f"{name} needs to know each row's study. Name that column in study.")
    given = None
    if spec.sampling_covariance is not None:
        given = read_covariance(
            spec.sampling_covariance, data.assign(**{column: table[column].array}), column
        )
        if precision == _VARIANCE:
            table[_VARIANCE] = given.diagonal()
    ids = [column, *(name for term in formula.random for name in term.grouping)]
    also = [column, *positive[1:]]
    used, notes = _usable_rows(
        table, [*formula.columns, precision, *also, *filter(None, [outcome])], positive, column
    )
    table = table[used]
    notes += unused_cluster_notes(data, named) + scale_notes(
        data[used], {name: own.standardiser for name, own in spec.pupils.items()}
    )
    table[_VARIANCE] = numbers(table[precision]) ** (1 if spec.std_error is None else 2)

    references = reference_rows(table, formula, spec.versus, table[column].tolist())
    columns = list(dict.fromkeys([*formula.columns, _VARIANCE, *also]))
    rows = with_reference_categories(
        stack_rows(table[columns], spec.pupils, formula, _VARIANCE, ids), references
    )
    design = subtract_references(build_design(spec.formula, rows, variance=_VARIANCE, also=also), references)
    _require_crossable(spec, design)
    for name, each in spec.pupils.items():
        notes += [Note(note.code, f"Study {name}: {note.message}") for note in each.notes]
    design = replace(
        design,
        level_one=replace(design.level_one, estimated=(spec.estimate_multiple,)),
        used=np.concatenate([used, *(each.preliminary._design.used for each in spec.pupils.values())]),
        notes=(*notes, *design.notes),
    )
    study, names = number_studies(design, column, spec.pupils, table)
    design = replace(design, notes=design.notes + _treatment_notes(design, table, study))
    weight = _weights(design, spec.study_weights, study, names)
    shared = tuple(each.name for each in design.levels)
    design, covariates = add_own_parts(design, spec.pupils, study, column) if spec.pupils else (design, ())
    outcomes = as_factor(table.get(outcome or "outcome", pd.Series(np.full(len(table), np.nan))))
    evidence = Evidence(
        plain=design,
        source=np.where(np.arange(len(study)) < len(table), TABLE, PUPILS),
        study=study,
        names=names,
        outcome=np.append(outcomes.codes, np.full(len(study) - len(table), -1)),
        outcomes=outcomes.levels,
        weight=weight,
        decorrelator=sparse.eye_array(len(study), format="csr"),
        variances=known_variances(design),
        shared_levels=shared,
        covariates=covariates,
    )
    evidence = _with_sampling_errors(
        spec, evidence, table, column, None if given is None else given[used][:, used]
    )
    return add_external(evidence, spec.external)
