"""The methods of a fitted model that speak of its family."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mlstats.data.conversion import any_frame
from mlstats.model.design import Design
from mlstats.model.families.response_scale import marginal_effect_table, predict_response, ratio_table
from mlstats.model.inference import Inference


def response_in_words(design: Design) -> str:
    """Say what a discrete model's coefficients are of."""
    family = design.family
    categories = family.categories
    if family.name == "ordinal":
        return f"Grades in order: {' < '.join(categories)}; a positive coefficient raises the grade"
    if family.name == "multinomial":
        return f"Each category is compared with {categories[0]}"
    if categories:
        return f"A success is {categories[1]}, and a failure {categories[0]}"
    if design.trials is not None:
        return f"The successes are {next(iter(design.formula.responses))}"
    return f"The variance is the mean{' + mean² / theta' if family.dispersion else ''}"


def approximation_in_words(points: Mapping[str, int]) -> str:
    """Say how the random effects were integrated out; blank if there are none."""
    if all(own == 1 for own in points.values()):
        return "Laplace's approximation" if points else ""
    each = ", ".join(f"{own} point{'s' * (own > 1)} for {level}" for level, own in points.items())
    return f"adaptive quadrature, with {each}"


class OnResponseScale:
    """What plain and survey fits of discrete responses share. Each uses its own standard errors."""

    estimates: pd.DataFrame
    level: float
    _design: Design
    _inference: Inference

    @property
    def family(self) -> str:
        """The name of the response's distribution."""
        return self._design.family.name

    @property
    def link(self) -> str:
        """The name of the link function."""
        return self._design.family.link.name

    @property
    def categories(self) -> tuple[str, ...]:
        """The response's labels: failure then success, grades from the lowest, or the reference first."""
        return tuple(map(str, self._design.family.categories))

    def ratios(self) -> pd.DataFrame:
        """Odds, rate or hazard ratios within a unit: term, estimate, lower, upper, p_value and kind.

        Each random intercept adds its median ratio, as `median(school)`: that between the higher and the
        lower of two units taken at random, for rows that are otherwise alike.
        """
        return ratio_table(self._design, self.estimates)

    @any_frame("data")
    def predict_averaged(self, data: pd.DataFrame) -> pd.DataFrame:
        """Predict a discrete response averaged over all units, where `predict` is for a typical one."""
        return predict_response(self._design, self._inference, data, self.level, averaged=True)

    @any_frame()
    def marginal_effects(
        self, columns: str | Sequence[str] | None = None, averaged: bool = True
    ) -> pd.DataFrame:
        """Average marginal effects on the probability or the expected count, over the rows fitted.

        A number's is a slope. A category's, or that of a column of 0 and 1, is the change from the reference.

        Args:
            columns: Columns of the fixed part; by default all.
            averaged: Whether to average over units as well. If not, every row is in a typical unit.
        """
        return marginal_effect_table(self._design, self._inference, columns, self.level, averaged)
