"""The scenarios of a stored MCMC analysis, as its tables, plots and wording read them."""

import math
import re
from functools import cached_property

import pandas as pd

from mlstats.report.content import AnalysisView

_ABSENT = {"reliability": 1.0, "misclassification": 0.0}  # an error correlation has no such value


class Scenarios:
    """The tables of the scenarios that were run, and readers' names for what is in them."""

    def __init__(self, view: AnalysisView) -> None:
        self.view = view
        self.settings = view.settings
        self.all = view.table("scenarios").set_index("scenario")
        self.run = self.all[self.all["admissible"].astype(bool)]
        self.estimates = view.table("scenario_estimates")
        self.main = str(self.run["main"].astype(bool).idxmax())
        self.percent = view.percent

    @cached_property
    def assumed(self) -> pd.DataFrame:
        """A row for each scenario run, and a column for each (quantity, variable, detail)."""
        stated = self.view.table("assumptions")
        columns = {}
        for key, rows in (
            stated.groupby(["quantity", "variable", "detail"], sort=False) if len(stated) else ()
        ):
            values = rows.set_index("scenario")["value"].reindex(self.run.index)
            columns[key] = values.fillna(_ABSENT.get(key[0], float("nan")))
        order = ["reliability", "error_correlation", "misclassification"]
        keys = sorted(columns, key=lambda key: order.index(key[0]))
        return pd.DataFrame({key: columns[key] for key in keys}, index=self.run.index)

    @cached_property
    def forms(self) -> pd.DataFrame:
        """The choices of model that differ between the scenarios run, under readers' headings."""
        names = {
            "true_values": "True values",
            "response_error": "Response error",
            "error_prior": "Error prior",
            "residuals": "Residuals",
        }
        forms = self.run.reindex(columns=list(names)).rename(columns=names).replace("", "none")
        return forms.loc[:, forms.nunique() > 1]

    def assumption(self, key: tuple[str, str, str]) -> str:
        """What to call a column of `assumed`."""
        quantity = key[0]
        variable = self.view.label(key[1])
        detail = key[2]
        if quantity == "reliability":
            return f"Reliability of {variable}"
        if quantity == "error_correlation":
            return f"Error correlation of {variable} and {self.view.label(detail)}"
        return f"{variable}: {detail}"

    def label(self, term: str) -> str:
        """What readers call a term."""
        return self.view.names.term(term)

    def of(self, scenario: str) -> pd.DataFrame:
        """One scenario's estimates, by term."""
        return self.estimates[self.estimates["scenario"] == scenario].set_index("term")

    @cached_property
    def coefficients(self) -> list[str]:
        """The fixed terms, those with error first; the intercept only if it is alone."""
        own = self.of(self.main)
        with_error = {key[1] for key in self.assumed.columns}
        terms = [term for term in own.index[own["kind"] == "fixed"] if term != "Intercept"] or ["Intercept"]
        return sorted(
            terms,
            key=lambda term: term not in with_error and with_error.isdisjoint(re.split(r"[][():, ]", term)),
        )


def places(sd: float) -> int:
    """The decimals that show a posterior SD to two significant digits."""
    return max(0, 1 - math.floor(math.log10(sd))) if 0 < sd < math.inf else 3
