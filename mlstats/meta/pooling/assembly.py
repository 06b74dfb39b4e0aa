"""From the arguments of `meta_analysis` to its evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import as_factor, label
from mlstats.data.frames import complete_rows, require_columns
from mlstats.data.units import clean_ids, lowest_first, make_grouping, require_nested
from mlstats.errors import InputError, Problems, listing
from mlstats.formula.terms import Formula, parse_formula
from mlstats.meta.effect_sizes.table import LABELS, POSITIVE, numbers, tidied, value_problems
from mlstats.meta.pooling.correlation import decorrelate
from mlstats.meta.pooling.differences import reference_rows, subtract_references, with_reference_categories
from mlstats.meta.pooling.evidence import PUPILS, TABLE, Evidence
from mlstats.meta.pooling.external import External, add_external
from mlstats.meta.pooling.pupils import Pupils, add_own_parts, stack_rows
from mlstats.model.design import Design, build_design, known_variances
from mlstats.notes import Note

READ_IF_PRESENT = ("study", "comparison", "arm", "outcome", "row_type", "shared_variance")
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


def _precision_column(spec: Specification, data: pd.DataFrame) -> str:
    if spec.variance is not None and spec.std_error is not None:
        raise InputError("Give variance or std_error, not both.")
    if spec.variance is None and spec.std_error is None and not {"v", "row_type"} <= set(data.columns):
        raise InputError(
            "Name the column of sampling variances in variance, or of standard errors in std_error."
        )
    return spec.variance or spec.std_error or "v"


def _study_column(spec: Specification, formula: Formula, data: pd.DataFrame) -> str:
    """The column named; or else the top level's, `study`, or the row number."""
    if spec.study is not None:
        return spec.study
    if not formula.random:
        return "study" if "study" in data else _ROW
    written = {":".join(term.grouping): term.grouping for term in formula.random}
    if len(written) == 1:
        return formula.random[0].grouping[0]
    ids = [name for names in written.values() for name in names]
    complete = complete_rows(data, ids, ids)[0]
    return written[lowest_first([make_grouping(complete, names) for names in written.values()])[-1].name][0]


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


def _studies(
    design: Design, column: str, pupils: Pupils, table: pd.DataFrame
) -> tuple[Ints, tuple[str, ...]]:
    if twice := sorted(set(pupils) & set(map(label, table[column]))):
        name = twice[0]
        raise InputError(
            f"Study {name} is both in the table and pupil-level, so it would count twice. Keep one."
        )
    grouping = make_grouping(clean_ids(design.data[column]).to_frame(), [column])
    for top in design.levels[-1:]:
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


def assemble(spec: Specification, data: pd.DataFrame) -> Evidence:
    """Check the table, and lay out every row that the likelihood has."""
    require_columns(data, [])
    formula, precision = parse_formula(spec.formula), _precision_column(spec, data)
    formula.require_plain("A meta-analysis")
    outcome = spec.outcome or (None if spec.outcome_correlation is None else "outcome")
    correlation = [spec.outcome_correlation] if isinstance(spec.outcome_correlation, str) else []
    positive = [precision, *filter(None, [spec.study_weights])]
    named = [
        *formula.columns,
        *positive,
        *filter(None, [spec.study, outcome]),
        *spec.versus.values(),
        *correlation,
    ]
    require_columns(data, named)
    read = dict.fromkeys([*named, *(name for name in (*READ_IF_PRESENT, *spec.versus) if name in data)])
    labels = {*LABELS, spec.study, outcome, *(name for term in formula.random for name in term.grouping)}
    table = pd.DataFrame({name: tidied(data[name], name in labels) for name in read})
    table = table.assign(**{name: clean_ids(table[name]) for name in read if name in labels})
    table[_ROW] = list(map(str, data.index if data.index.is_unique else range(1, len(data) + 1)))
    column = _study_column(spec, formula, table)
    if column == _ROW and spec.outcome_correlation is not None:
        raise InputError("outcome_correlation needs to know each row's study. Name that column in study.")
    ids = [column, *(name for term in formula.random for name in term.grouping)]
    also = [column, *positive[1:]]
    used, notes = _usable_rows(
        table, [*formula.columns, precision, *also, *filter(None, [outcome])], positive, column
    )
    table = table[used]
    table[_VARIANCE] = numbers(table[precision]) ** (1 if spec.std_error is None else 2)

    references = reference_rows(table, formula, spec.versus, table[column].tolist())
    columns = list(dict.fromkeys([*formula.columns, _VARIANCE, *also]))
    rows = with_reference_categories(
        stack_rows(table[columns], spec.pupils, formula, _VARIANCE, ids), references
    )
    design = subtract_references(build_design(spec.formula, rows, variance=_VARIANCE, also=also), references)
    require_nested(design.groupings, "A meta-analysis")
    for name, each in spec.pupils.items():
        notes += [Note(note.code, f"Study {name}: {note.message}") for note in each.notes]
    design = replace(
        design,
        level_one=replace(design.level_one, estimated=(spec.estimate_multiple,)),
        used=np.concatenate([used, *(each.preliminary._design.used for each in spec.pupils.values())]),
        notes=(*notes, *design.notes),
    )
    study, names = _studies(design, column, spec.pupils, table)
    design = replace(design, notes=design.notes + _treatment_notes(design, table, study))
    weight, shared = (
        _weights(design, spec.study_weights, study, names),
        tuple(each.name for each in design.levels),
    )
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
    return add_external(decorrelate(evidence, table, spec.outcome_correlation), spec.external)
