"""Standard errors, intervals and Wald tests of plain, survey and meta-analytic fits alike."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, require_level
from mlstats.model.estimate import Covariance, Estimate
from mlstats.model.parameters import Parameters
from mlstats.model.table import parameter_table
from mlstats.notes import Note

INTERVAL_COLUMNS = ["estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True, repr=False)
class Test(Displayed):
    """A hypothesis test: chi-square on `df`, or F if `denominator_df` is finite."""

    name: str
    statistic: float
    df: int
    denominator_df: float
    p_value: float
    notes: tuple[Note, ...] = ()

    def _summary(self) -> Summary:
        names = ["statistic", "df", *["denominator_df"] * bool(np.isfinite(self.denominator_df)), "p_value"]
        table = pd.DataFrame([{name: getattr(self, name) for name in names}])
        return Summary(f"Test: {self.name}", [], [("Result", table)], self.notes)


@np.errstate(divide="ignore", invalid="ignore")
def t_columns(estimate: Floats, std_error: Floats, df: Floats, level: float) -> dict[str, Floats]:
    """The interval and test of estimates that follow t distributions; df may be infinite."""
    require_level(level)
    margin = special.stdtrit(df, 0.5 + level / 2) * std_error
    statistic = estimate / std_error
    return {
        "estimate": estimate,
        "std_error": std_error,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "df": df,
        "statistic": statistic,
        "p_value": 2.0 * special.stdtr(df, -np.abs(statistic)),
    }


def same_df(df: float, contrasts: Floats) -> Floats:
    """With `partial`, the `Inference.degrees_of_freedom` that are one number; infinite for z tests."""
    return np.full(len(contrasts), df)


@dataclass(frozen=True)
class Inference:
    """Estimates with the covariance and degrees of freedom that a method of inference gives them."""

    parameters: Parameters
    values: Floats
    covariance: Covariance  # of one fit; NaN for a coefficient that has no standard error
    degrees_of_freedom: Callable[[Floats], Floats]  # of each row of contrasts
    variance_df: Floats | None = None  # of the random part, if its intervals are not normal ones
    method: str = ""  # the name of a small-sample correction
    joint: Callable[[Floats], tuple[float, float]] | None = None  # its multiple of a Wald F, and that F's df

    def _covariance_of(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Two matrices whose product `a @ b.T` is the contrasts' covariance."""
        internal = contrasts.dot(self.covariance.basis)
        matrix = self.covariance.fixed[0]
        if not np.count_nonzero(lost := np.isnan(matrix.diagonal())):
            return internal.dot(matrix), internal
        spoilt = internal[:, lost].any(axis=1, keepdims=True)
        return np.where(spoilt, np.nan, internal @ np.nan_to_num(matrix)), internal

    def linear_combinations(self, contrasts: Floats, level: float) -> dict[str, Floats]:
        """Estimate each row of `contrasts` times the fixed effects."""
        std_error = np.sqrt(np.maximum(np.vecdot(*self._covariance_of(contrasts)), 0.0))
        df = self.degrees_of_freedom(contrasts)
        if self.method:  # a sandwich has no df for a contrast whose error it cannot see
            std_error[np.isnan(df)] = np.nan
        estimate = contrasts.dot(self.values[: contrasts.shape[1]])
        return t_columns(estimate, std_error, df, level)

    def table(self, level: float) -> pd.DataFrame:
        """A row for each reported parameter."""
        require_level(level)
        df = self.degrees_of_freedom(np.eye(self.parameters.n_fixed))
        table = parameter_table(self.parameters, self.values, self.covariance, df, self.variance_df, level)
        if self.method and np.isnan(df).any():  # as in `linear_combinations`
            table.loc[np.flatnonzero(np.isnan(df)), ["std_error", "statistic"]] = np.nan
        return table

    def wald_test(self, contrasts: Floats, name: str = "Wald F") -> Test:
        """Test that all the contrasts are zero. By default the denominator df are Fai and Cornelius's."""
        weighted, internal = self._covariance_of(contrasts)
        covariance = weighted @ internal.T
        if np.isnan(covariance).any():
            raise InputError("A coefficient in this test has no standard error. See the fit's notes.")
        values, vectors = np.linalg.eigh(covariance)
        if values[0] < 1e-10 * values[-1]:  # very unequal units would hide a direction
            scales = np.sqrt(np.diag(covariance))
            values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
            vectors = vectors / scales[:, None]
        independent = vectors[:, values > 1e-13 * values[-1]].T @ contrasts
        if len(independent) < np.linalg.matrix_rank(contrasts):
            raise InputError("The design has too few independent units to test so many terms. Test fewer.")

        each = self.linear_combinations(independent, 0.95)
        count = len(independent)
        statistic = float(np.mean(each["statistic"] ** 2))
        dfs = each["df"]
        name = f"{name} ({self.method})" if self.method else name
        if np.isinf(dfs).all():
            return Test(name, statistic, count, np.inf, float(special.chdtrc(count, count * statistic)))
        if self.joint and count > 1:
            multiple, df = self.joint(independent)
            if not (multiple > 0 and df > 0):
                raise InputError(
                    f"There are too few units for {self.method} to test so many terms. Test fewer."
                )
            statistic *= multiple
        elif (dfs == dfs[0]).all():
            df = float(dfs[0])
        elif (dfs <= 2).any():
            df = 2.0
        else:
            expected = np.sum(1 / (1 - 2 / dfs))
            df = float(2 * expected / (expected - count))
        return Test(name, statistic, count, df, float(special.fdtrc(count, df, statistic)))


def model_based(estimate: Estimate) -> Inference:
    """The inference that the likelihood itself gives."""
    return Inference(estimate.parameters, estimate.values, estimate.covariance, estimate.degrees_of_freedom)
