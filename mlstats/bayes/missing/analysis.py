"""The imputation model of an analysis: its predictors, its responses, and the auxiliary variables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from mlstats.bayes.missing.equations import BINOMIAL, COUNT, MULTINOMIAL, NORMAL, ORDERED_LOGIT, PROBIT
from mlstats.bayes.missing.model import ImputationModel
from mlstats.bayes.missing.terms import Translator
from mlstats.bayes.missing.variables import (
    AnyKind,
    Gapped,
    Kind,
    Variable,
    all_groupings,
    id_columns,
    level_notes,
    read_gaps,
    require_ids,
    with_stand_ins,
)
from mlstats.bayes.settings import Residuals
from mlstats.data.frames import require_columns
from mlstats.data.units import Grouping, Hierarchy
from mlstats.errors import InputError, suggestion
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.linearity import degree
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula, Term, parse_formula
from mlstats.model.design import OFFSETS, Design
from mlstats.model.families.designs import Categories, family_design
from mlstats.notes import Note
from mlstats.options import require


def formula_variables(formula: Formula) -> list[Node]:
    """The variables of which the terms are products."""
    return list(dict.fromkeys(node for term in formula.terms for node in term))


def read_predictor_gaps(
    formula: Formula, data: pd.DataFrame, hierarchy: Hierarchy | None
) -> tuple[dict[str, Gapped], list[Grouping]]:
    """The gaps of each column that the terms read, but for ids; and all the levels."""
    require_ids(formula, data, hierarchy)
    groupings = all_groupings(formula, data, hierarchy)
    ids = id_columns(formula, hierarchy)
    gaps = {name: read_gaps(data[name], groupings) for name in formula.predictors if name not in ids}
    return gaps, groupings


def random_terms(formula: Formula, design: Design) -> dict[str, list[Sequence[Term]]]:
    """The terms before the bars, by level."""
    found: dict[str, list[Sequence[Term]]] = {level.name: [] for level in design.levels}
    for term in formula.random:
        for name in found:
            if (
                term.members.name == name
                if term.members
                else sorted(term.grouping) == sorted(name.split(":"))
            ):
                found[name].append(term.terms)
    return found


def _family(design: Design) -> tuple[int, AnyKind, list[Note]]:
    """The equation's family, the response's kind, and a note if the link is not the analysis's own."""
    name = design.family.name
    link = design.family.link.name
    if name == "gaussian":
        return NORMAL, "continuous", []
    if name in ("poisson", "negative_binomial"):
        return COUNT, "count", []
    if name == "multinomial":
        return MULTINOMIAL, "unordered", []
    if name == "ordinal":
        return PROBIT if link == "probit" else ORDERED_LOGIT, "ordered", []
    if link == "probit" and design.trials is None:
        return PROBIT, "binary", []
    message = f"The imputation model has a logit link, which only approximates the analysis's {link} one."
    return BINOMIAL, "binary", [Note("imputation_link", message)] * (link != "logit")


def _response_scales(whole: Formula, design: Design, gaps: Mapping[str, Gapped]) -> dict[str, Node]:
    """What to model as each response, by column. A sum of incomplete columns is modelled column by column."""
    gaussian = design.family.name == "gaussian"
    scales: dict[str, Node] = {}
    for node in whole.responses.values() if gaussian else [whole.response]:
        columns = list(dict.fromkeys(node.columns()))
        own = [name for name in columns if name not in whole.predictors]
        gapped = [name for name in columns if name in gaps and gaps[name].missing.any()]
        counts = (
            (design.trials is not None or not design.family.categories)
            and not gaussian
            and node.kind != "name"
        )
        if gaussian and own and degree(node, columns) == 1:
            scales |= {name: Node("name", name) for name in own}
        elif not gapped:
            scales[own[0] if len(columns) == 1 and own else str(node)] = node
        elif len(columns) == 1 and own and not counts:
            scales[own[0]] = node
        else:
            raise InputError(
                f"The response '{node}' is computed from '{gapped[0]}', which has gaps. Make the response a "
                "column of its own; or drop the rows that lack it, which say little about the coefficients."
            )
    return scales


def _add_responses(
    model: ImputationModel, whole: Formula, design: Design, gaps: Mapping[str, Gapped], kind: AnyKind
) -> list[Variable]:
    rows = len(model.on.data)
    responses = []
    for name, node in _response_scales(whole, design, gaps).items():
        whole_column = Gapped(name, None, np.zeros(rows, bool), np.zeros(rows, bool), np.arange(rows))
        own = replace(gaps[name], level=None, missing=gaps[name].blank) if name in gaps else whole_column
        model.scales[name] = node
        values = model.on.numbers(node) if kind == "continuous" else design.response
        responses.append(model.add_variable(own, "response", kind, values, design.family.categories))
    return sorted(responses, key=lambda each: each.gaps.missing.sum())


def _two_value_notes(model: ImputationModel, data: pd.DataFrame) -> list[Note]:
    return [
        Note(
            "binary_as_continuous",
            f"The response '{own.name}' has two values, but was imputed as a score, with others between and "
            "beyond them. Unless the analysis is of a linear probability, give impute family='binomial'.",
        )
        for own in model.variables.values()
        if (own.role, own.kind) == ("response", "continuous") and own.incomplete
        if data[own.name].nunique() == 2
    ]


def _read_auxiliary(
    whole: Formula, data: pd.DataFrame, names: Sequence[str], ids: Sequence[str]
) -> list[str]:
    require_columns(data, names)
    for name in names:
        if name in ids:
            raise InputError(
                f"'{name}' is an id, so it cannot be an auxiliary variable. Remove it from them."
            )
    return [name for name in dict.fromkeys(names) if name not in whole.columns]


def _require_kinds(kinds: Mapping[str, Kind], modelled: Sequence[str]) -> None:
    if not isinstance(kinds, Mapping):
        raise InputError("kinds must map columns to their kinds, such as {'books': 'ordered'}.")
    for name, kind in kinds.items():
        require(f"The kind of '{name}'", kind, Kind)
        if name not in modelled:
            raise InputError(
                f"kinds names '{name}', which is not a predictor or an auxiliary variable."
                f"{suggestion(str(name), modelled)} The kind of the response is set by family."
            )


def imputation_model(
    formula: str,
    data: pd.DataFrame,
    *,
    auxiliary: Sequence[str],
    family: str,
    link: str | None,
    categories: Categories | None,
    kinds: Mapping[str, Kind],
    residuals: Residuals,
    hierarchy: Hierarchy | None,
) -> tuple[ImputationModel, list[Note]]:
    """Check the data, and build the regressions. The arguments are those of `impute`."""
    whole = parse_formula(formula)
    predictors, groupings = read_predictor_gaps(whole, data, hierarchy)
    ids = id_columns(whole, hierarchy)
    auxiliary = _read_auxiliary(whole, data, auxiliary, ids)
    _require_kinds(kinds, [*predictors, *auxiliary])
    gaps = {name: read_gaps(data[name], groupings) for name in auxiliary} | predictors
    gaps |= {
        name: read_gaps(data[name], ()) for name in whole.response.columns() if name not in [*gaps, *ids]
    }
    filled = with_stand_ins(data, gaps)
    several = family == "gaussian" and len(whole.responses) > 1
    single = f"{next(iter(whole.responses.values()))} ~{formula.partition('~')[2]}" if several else formula
    design = family_design(
        single, filled, family=family, link=link, categories=categories, hierarchy=hierarchy
    )
    model = ImputationModel(design, groupings, Evaluator(filled, dict(design.memory)), residuals)

    offsets = design.memory.get(OFFSETS, ())
    uses = [*formula_variables(design.formula), *offsets]
    for name, own in predictors.items():
        model.read_variable(own, "predictor", uses, kinds.get(name))
    translator = Translator(model.slots, model.on, model.variables, model.scales)
    fixed = translator.columns(design.formula.fixed)
    slopes = {
        level: {name: slot for terms in each for name, slot in translator.columns(terms).items()}
        for level, each in random_terms(design.formula, design).items()
    }
    exposures = {f"offset({node})": translator.number(node) for node in offsets}
    offset = reduce(lambda a, b: model.slots.sum(a, 1.0, b, 1.0), exposures.values(), model.slots.zeros)
    fixed |= {name: slot for each in slopes.values() for name, slot in each.items()}
    given = model.add_predictors(fixed | exposures | translator.known_factors)

    equation, kind, notes = _family(design)
    earlier: dict[str, int] = {}
    for response in _add_responses(model, whole, design, gaps, kind):
        model.add_regression(response, equation, model.with_context(fixed | earlier, response), slopes)
        trials = model.slots.ones if design.trials is None else model.slots.known(design.trials)
        model.set_exposure(trials, offset)
        earlier |= model.features(response)
    extra = [model.read_variable(gaps[name], "auxiliary", [], kinds.get(name)) for name in auxiliary]
    model.add_sequence(extra, given | earlier)
    notes += [*model.notes, *level_notes(gaps.values()), *_two_value_notes(model, data)]
    return model, [*(note for note in design.notes if note.code == "grade_order"), *notes]
