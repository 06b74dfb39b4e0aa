"""The rows that a model can use, given that mm() and cbind() may have blanks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Flags
from mlstats.data.frames import complete_rows, require_columns
from mlstats.formula.terms import Formula
from mlstats.model.structures.membership import has_members
from mlstats.model.structures.responses import has_response
from mlstats.notes import Note


def usable_rows(
    formula: Formula, data: pd.DataFrame, columns: Sequence[str], ids: set[str]
) -> tuple[pd.DataFrame, Flags, list[Note]]:
    """As `complete_rows`, for the formula's columns and some others. One unit or one response is enough."""
    several = len(formula.responses) > 1
    if not several and not formula.memberships:
        return complete_rows(data, [*formula.columns, *columns], ids)
    require_columns(data, formula.columns)
    present = {members.name: has_members(members, data) for members in formula.memberships}
    if several:
        present[str(formula.response)] = has_response(formula.responses, data)
    terms = [*formula.fixed, *(term for each in formula.random for term in each.terms)]
    needed = [] if several else formula.response.columns()
    needed += [column for term in terms for variable in term for column in variable.columns()]
    needed += [*(column for each in formula.random for column in each.grouping), *columns]
    marked = data.assign(**{name: np.where(rows, 1.0, np.nan) for name, rows in present.items()})
    frame, used, notes = complete_rows(marked, [*needed, *present], ids)
    others = {name: data[name].array[used] for name in formula.columns if name not in needed}
    return frame.drop(columns=list(present)).assign(**others), used, notes
