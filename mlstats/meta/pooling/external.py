"""Outside estimates of a variance, as extra studies with no fixed part (section 3.4)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from mlstats.arrays import Floats
from mlstats.errors import InputError, require_choice, require_count
from mlstats.meta.pooling.evidence import EXTERNAL, FILLER, Evidence, map_matrix, regroup, row_labels
from mlstats.model.design import Design, Level, known_variances, variance_groups

External = Mapping[str, Mapping[str, Any]]  # by variance term: estimate, studies, n
MOST_STUDIES = 10_000
# A row needs some level-1 variance. This share of the estimate is below the digits reported.
_NEGLIGIBLE = 1e-6


def _terms(design: Design) -> list[str]:
    level_one = design.level_one
    between = [f"var({effect} | {level.name})" for level in design.levels for effect in level.effects]
    return between + [term for term, free in zip(level_one.terms, level_one.estimated, strict=True) if free]


def _read(term: str, given: Mapping[str, Any], design: Design) -> list[tuple[str, float, float]]:
    """The term, response and known level-1 variance of each extra study."""
    if not _terms(design):
        raise InputError("external needs a model that estimates a variance. Add a term such as (1 | study).")
    require_choice("A key of external", term, _terms(design))
    if not isinstance(given, Mapping):
        raise InputError(
            f"external must give '{term}' a mapping, such as {{'estimate': 0.05, 'studies': 3}}."
        )
    for key in given:
        require_choice(f"A key of the external '{term}'", key, ["estimate", "studies", "n"])
    estimate = given.get("estimate")
    n = given.get("n")
    copies = given.get("studies", 1)
    for key, value in (("estimate", estimate), ("n", 1 if n is None else n)):
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise InputError(
                f"The {key} of the external '{term}' must be a number above zero, not {value!r}."
            )
    require_count(f"studies of the external '{term}'", copies, 1, MOST_STUDIES)
    size = float(given["estimate"])
    least = 1.0 if term in design.level_one.terms else _NEGLIGIBLE * size
    return [(term, size**0.5, least if n is None else 1 / n)] * copies


def _extended(level: Level, terms: Sequence[str]) -> Level:
    blocks = []
    grouping = level.grouping
    for block in level.blocks:
        rows = [[term == f"var({effect} | {level.name})" for effect in block.names] for term in terms]
        blocks.append(replace(block, values=np.asfortranarray(np.vstack([block.values, rows]))))
    keys = np.append(grouping.codes, grouping.units + np.arange(len(terms)))
    return Level(
        regroup(level.name, keys, np.append(row_labels(grouping), [FILLER] * len(terms))), tuple(blocks)
    )


def add_external(evidence: Evidence, external: External) -> Evidence:
    """Add equation 7's unit once for each study that an estimate is worth."""
    if not isinstance(external, Mapping):
        raise InputError(
            "external must map terms to estimates, as in {'var(Intercept | study)': {'estimate': 0.05}}."
        )
    design = evidence.plain
    level_one = evidence.plain.level_one
    rows = [row for term, given in external.items() for row in _read(term, given, design)]
    if not rows:
        return evidence
    terms, responses, known = zip(*rows, strict=True)
    groups = [level_one.terms.index(term) if term in level_one.terms else 0 for term in terms]

    def padded(values: Any, fill: float) -> Floats:
        return np.concatenate([values, np.full((len(rows), *values.shape[1:]), fill, dtype=values.dtype)])

    longer = replace(
        design,
        response=np.append(design.response, responses),
        fixed=map_matrix(design.fixed, lambda x: padded(x, 0)),
        levels=tuple(_extended(level, terms) for level in design.levels),
        level_one=replace(
            level_one,
            groups=None if level_one.groups is None else np.append(variance_groups(design), groups),
            known=np.append(known_variances(design), known),
        ),
    )
    fills = {"source": EXTERNAL, "study": -1, "outcome": -1, "weight": 1}
    by_row: dict[str, Any] = {name: padded(getattr(evidence, name), fill) for name, fill in fills.items()}
    return replace(
        evidence,
        plain=longer,
        decorrelator=sparse.block_diag([evidence.decorrelator, sparse.eye_array(len(rows))], format="csr"),
        variances=np.append(evidence.variances, known),
        **by_row,
    )
