"""The design of a model of any family: its response, its offset, and the columns of its equations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import Factor, as_factor, label
from mlstats.errors import InputError, listing, names_in
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula, parse_formula
from mlstats.model.building import build_design, with_reused_label_notes
from mlstats.model.contrasts import term_rows
from mlstats.model.design import OFFSETS, Design, LevelOne
from mlstats.model.families.choice import choose_family, require_quadrature
from mlstats.model.families.ordinal import Ordinal
from mlstats.model.family import Discrete, Observed
from mlstats.notes import Note

Categories = Sequence[str | float | bool]
_GAUSSIAN_ONLY = ("variance", "variance_by", "precision", "variance_model", "correlation")


def _is_offset(node: Node) -> bool:
    return (node.kind, node.value) == ("call", "offset")


def _without_offsets(formula: Formula) -> tuple[Formula, tuple[Node, ...]]:
    """The formula less its offsets, and what is inside those."""
    offsets = [term[0] for term in formula.fixed if len(term) == 1 and _is_offset(term[0])]
    fixed = tuple(term for term in formula.fixed if len(term) != 1 or term[0] not in offsets)
    others = [*fixed, *(term for own in formula.random for term in own.terms)]
    misplaced = any(_is_offset(node) for term in others for variable in term for node in variable.walk())
    if misplaced or any(len(own.children) != 1 or own.children[0].kind == "keyword" for own in offsets):
        raise InputError("Add an offset to the fixed part as a term of its own, as in + offset(log(days)).")
    return replace(formula, fixed=fixed), tuple(own.children[0] for own in offsets)


def _offset(offsets: Sequence[Node], on: Evaluator) -> Floats:
    total = np.zeros(len(on.data))
    for node in offsets:
        values = on.numbers(node)
        if (bad := ~np.isfinite(values)).any():
            raise InputError(
                f"The offset {node} is infinite or undefined in rows "
                f"{listing(on.data.index[bad], int(bad.sum()))}. A row with no exposure says nothing: leave "
                "it out."
            )
        total += values
    if np.ptp(total) > 50:
        raise InputError(
            f"The offset runs from {total.min():g} to {total.max():g}, but it is added on the link's scale. "
            "Give the logarithm of an exposure, as in offset(log(days))."
        )
    return total


def _in_order(values: Floats | Factor, categories: Categories, name: str) -> Factor:
    """A response with its categories in the order given."""
    factor = values if isinstance(values, Factor) else as_factor(values)
    positions = factor.find(categories)
    ordered = tuple(factor.levels[at] for at in positions if at is not None)
    if lacking := [level for level in factor.used() if level not in ordered]:
        raise InputError(
            f"The response '{name}' has {listing(map(repr, lacking))}, which categories does not list. List "
            f"every one, in order: {listing(factor.used(), most=12)}."
        )
    if len(set(map(label, categories))) < len(categories):
        raise InputError("categories lists a value twice. List each once, in order.")
    return factor.recoded(ordered, name)


def _read_column(
    node: Node, on: Evaluator, family: Discrete, categories: Categories | None
) -> tuple[Floats | Factor, list[Note]]:
    """One column of the response. Grades in plain text have no order of their own, which is noted."""
    values = on.value(node)
    if not isinstance(values, Factor):
        values = on.numbers(node)
    if categories is not None:
        return _in_order(values, categories, str(node)), []
    if not isinstance(values, Factor) or not isinstance(family, Ordinal) or values.is_truth:
        return values, []
    sources = [on.data[column] for column in node.columns()]
    if node.kind != "name" and node.value not in ("factor", "C", "I"):
        return values, []  # such as cut(), which gives its own order
    if all(own.dtype.kind in "iuf" or getattr(own.dtype, "ordered", False) for own in sources):
        return values, []
    numbers = Factor(np.arange(len(values.levels)), values.levels).as_numbers()
    if np.isfinite(numbers).all():
        return values.recoded(tuple(values.levels[i] for i in np.argsort(numbers)), str(node)), []
    message = (
        f"The grades of '{node}' have no stated order, so they are taken as {' < '.join(values.used())}. "
        "If that is wrong, so is the fit: list them in categories, lowest first."
    )
    return values, [Note("grade_order", message)]


def relax(design: Design, terms: str | Sequence[str]) -> Design:
    """An ordinal design in which the named terms have their own coefficients at each threshold."""
    family = design.family
    if not isinstance(family, Ordinal):
        raise InputError(f"non_proportional is for the ordinal family, not the {family.name} one.")
    chosen = term_rows(design, names_in("non_proportional", terms)).sum(axis=0) > 0
    if any(family.equation_of(design.fixed.names[i]) is not None for i in np.flatnonzero(chosen)):
        raise InputError("non_proportional names a term that already differs between the thresholds.")
    return replace(design, fixed=family.relaxed(design.fixed, chosen))


def _binary_note(design: Design) -> Design:
    """Point a response of zeros and ones to the binomial family."""
    response = design.response
    binary = response[0] in (0, 1) and ((response == 0) | (response == 1)).all()
    if not binary or design.level_one.known is not None or len(design.formula.responses) > 1:
        return design
    message = (
        f"The response '{design.formula.response}' is 0 or 1, but is fitted as Gaussian: a linear "
        "probability model, whose level-1 variance is not constant and whose predictions can leave 0 to 1. "
        "For a logistic model use family='binomial'."
    )
    return replace(design, notes=(*design.notes, Note("binary_response", message)))


def family_design(
    formula: str,
    data: pd.DataFrame,
    *,
    family: str = "gaussian",
    link: str | None = None,
    quadrature: int | str = "auto",
    categories: Categories | None = None,
    non_proportional: Sequence[str] | None = None,
    **structure: Any,
) -> Design:
    """Build the design of any family. The arguments are those of `fit`; `structure` is for `build_design`."""
    chosen = choose_family(family, link)
    require_quadrature(quadrature)
    whole = parse_formula(formula)
    if not isinstance(chosen, Discrete):
        if quadrature != "auto" or categories is not None or non_proportional:
            raise InputError(
                "quadrature, categories and non_proportional are for discrete responses. Say which family "
                "you mean, such as family='binomial'."
            )
        if any(_is_offset(variable) for term in whole.fixed for variable in term):
            raise InputError(
                "An offset is for a discrete response, such as family='poisson'. In a Gaussian model, "
                "subtract it from the response, as in I(y - x) ~ ..."
            )
        return _binary_note(build_design(formula, data, **structure))

    if given := [name for name in _GAUSSIAN_ONLY if structure.get(name) is not None]:
        raise InputError(
            f"{given[0]} describes Gaussian level-1 errors, which the {family} family does not have. Remove "
            "it; write counts of trials as cbind(successes, failures), and an exposure as offset(log(days))."
        )
    if categories is not None and (isinstance(categories, str) or not isinstance(categories, Sequence)):
        raise InputError("categories must be a list of the response's values, such as ['fail', 'pass'].")
    parsed, offsets = _without_offsets(whole)
    name = str(whole.response)
    needed = [column for node in (whole.response, *offsets) for column in node.columns()]
    blank = replace(parsed, response=Node("number", "0"))  # the family reads the response
    design = build_design(blank, data, also=needed, **structure)

    on = Evaluator(design.data, design.memory)
    read = [_read_column(node, on, chosen, categories) for node in whole.responses.values()]
    chosen, response, trials = chosen.read(Observed(name, [own for own, _ in read], design.data.index))
    if categories is not None and not chosen.categories:
        raise InputError(f"categories orders the labels of a response, but '{name}' holds counts. Remove it.")
    if len(chosen.categories) == 1:
        raise InputError(
            f"The response '{name}' is {chosen.categories[0]} in every row, so there is nothing to model."
        )
    if offsets and chosen.n_random > 1:
        raise InputError(
            "A multinomial model cannot have an offset, since it would not say of which category."
        )
    levels = [replace(own, blocks=own.repeated_blocks(chosen.random_columns)) for own in design.levels]
    design = replace(
        design,
        formula=parsed,
        response=response,
        fixed=chosen.fixed_columns(design.fixed),
        levels=tuple(levels),
        level_one=LevelOne(estimated=(False,), weights=design.level_one.weights),
        memory=design.memory | {OFFSETS: offsets},
        notes=(*design.notes, *(note for _, notes in read for note in notes)),
        family=chosen,
        trials=trials,
        offset=np.tile(_offset(offsets, on), (chosen.n_equations, 1)) if offsets else None,
        quadrature=quadrature if isinstance(quadrature, str) else int(quadrature),
    )
    design = with_reused_label_notes(design)
    return relax(design, non_proportional) if non_proportional else design
