"""What each category's coefficient is compared with."""

import numpy as np

from mlstats.model.design import Design


def reference_categories(design: Design) -> dict[str, str]:
    """By coefficient: a factor's one category that has none, or "0" for a column of 0 and 1."""
    references: dict[str, str] = {}
    for variable in (term[0] for term in design.formula.fixed if len(term) == 1):
        columns = [at for at, term in enumerate(design.fixed.terms) if term == str(variable)]
        names = [design.fixed.names[at] for at in columns]
        if levels := design.memory.get(("levels", variable)):
            omitted = [level for level in levels if not any(name.endswith(f"[{level}]") for name in names)]
            references |= {name: str(omitted[0]) for name in names if len(omitted) == 1}
        elif names == [str(variable)] and np.isin(design.fixed.values[:, columns], (0, 1)).all():
            references[names[0]] = "0"
    return references
