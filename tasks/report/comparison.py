"""Several models of one data set, side by side."""

from collections.abc import Sequence

import pandas as pd

from tasks.report.content import AnalysisView, Grid, headed

_ORDER = {"fixed": 0, "contrast": 1, "variance": 2, "covariance": 2}


def _estimates(views: Sequence[AnalysisView]) -> Grid:
    tables = {view.name: view.table("estimates").set_index("term") for view in views}
    kinds = pd.concat(table["kind"] for table in tables.values())
    terms = kinds[~kinds.index.duplicated()].map(_ORDER).fillna(3).sort_values(kind="stable").index
    columns = [pd.Series(terms, terms, name="Term")]
    for name, table in tables.items():
        columns += [
            table["estimate"].reindex(terms).rename(name),
            table["std_error"].reindex(terms).rename(f"{name} SE"),
        ]
    return Grid(
        "Estimates and standard errors",
        pd.concat(columns, axis=1).reset_index(drop=True),
        ["A blank: the term is not in that model."],
    )


def _fits(views: Sequence[AnalysisView]) -> list[Grid]:
    rows = [view.table("fits")[:1].assign(model=view.name) for view in views]
    if any(row.empty or row["aic"].isna().any() for row in rows):  # as for weighted models
        return []
    fits = pd.concat(rows).assign(method=lambda table: table["method"].str.upper())
    frame = headed(
        fits,
        model="Model",
        formula="Formula",
        method="Method",
        n_obs="Rows",
        deviance="Deviance",
        aic="AIC",
        bic="BIC",
    )
    caution = (
        "Criteria compare only models of the same rows and response; under REML, also of the same fixed part."
    )
    return [Grid("Fit", frame, [caution], dict.fromkeys(["Deviance", "AIC", "BIC"], 2))]


def side_by_side(views: Sequence[AnalysisView]) -> dict[str, list[Grid]]:
    """Tables by heading, for each set of analyses of one kind on one data set."""
    groups: dict[tuple[str, str], list[AnalysisView]] = {}
    for view in views:
        if not view.table("estimates").empty:
            groups.setdefault((view.settings["kind"], str(view.settings.get("data"))), []).append(view)
    return {
        f"Side by side: {', '.join(view.name for view in group)}": [_estimates(group), *_fits(group)]
        for group in groups.values()
        if len(group) > 1
    }
