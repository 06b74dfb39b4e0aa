"""How to write here what R and its packages write with a function that we do not have."""

from collections.abc import Iterable

from mlstats.errors import InputError, suggestion

_OUR_WAY = {
    "s te ti t2 lo rcs pspline smooth.spline": "For a curve, write ns(x, 4) or spline(x, knots=[...]).",
    "offset": "An offset is a term of its own. For a Gaussian response, subtract it: I(y - x) ~ ...",
    "ave tapply aggregate gm": "For a group's mean, write group_mean(x, by=school).",
    "gmc cwc demean": "To centre within groups, write centre(x, by=school).",
    "quantile ntile cut_number qcut": "For groups of equal size, write quantile_groups(x, 4).",
    "standardize standardise zscore": "To standardise, write scale(x).",
    "Error": "Write a stratum as a random term, as in + (1 | school).",
    "us diag cs": "Write correlated effects as (x | school), and uncorrelated ones as (x || school).",
    "weights": "Give weights as an argument of their own, not in the formula.",
    "me mi": "For a predictor measured with error, give mlstats.mcmc its reliability or error_variance.",
    "lag lead diff cumsum rank": "Make that column first, with the rows of each unit in order.",
    "case_when recode": "Write case(condition, result, condition, result, ..., otherwise).",
    "rowMeans rowSums sum": "For a row's mean or sum, derive row_mean(a, b) or row_sum(a, b).",
    "paste paste0": "To combine categories, write a:b or interaction(a, b).",
    "reorder fct_relevel fct_rev rev": 'To order categories, write factor(x, levels=["low", "high"]).',
    "Q": "Put a name with spaces or signs in backticks: `reading score`.",
}
_BY_NAME = {name: advice for names, advice in _OUR_WAY.items() for name in names.split()}


def no_such_function(name: str, known: Iterable[str]) -> InputError:
    """The error for a call of anything but the listed functions."""
    if name in _BY_NAME:
        return InputError(f"There is no function {name}(). {_BY_NAME[name]}")
    return InputError(
        f"There is no function {name}().{suggestion(name, known)} The functions are {', '.join(known)}."
    )
