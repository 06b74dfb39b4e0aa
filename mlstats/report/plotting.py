"""`plot`: one of the plots of a result's report, as a matplotlib figure."""

import inspect
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from textwrap import fill
from typing import Any, cast

import pandas as pd
from matplotlib.figure import Figure

from mlstats.data.conversion import plain
from mlstats.data.origin import origin_of
from mlstats.display import Displayed
from mlstats.errors import InputError, listing, names_in, require_choice, require_count, suggestion
from mlstats.meta.result import MetaAnalysis
from mlstats.model.result import FittedModel
from mlstats.naming import Names
from mlstats.progress import Wait
from mlstats.report.content import Block, Plot
from mlstats.report.document import chapter_of
from mlstats.report.figures import draw_on, house_style, panel_plot
from mlstats.report.findings.coefficients import is_predictor
from mlstats.report.results import analysis_of, with_defaults
from mlstats.report.sections.fitted.bootstraps import draw_distribution
from mlstats.report.sections.fitted.summaries import interval_plot
from mlstats.report.tables import Keys
from mlstats.resampling.significance import BootstrapTest

_OF_MODELS = ("estimates", "ratios", "curve", "means", "pairwise", "slopes")
# By the name of a result's class, or of the nearest of its bases. The default is the first that it has.
_KINDS = {
    "Fit": ("caterpillar", *_OF_MODELS, "residuals", "qq"),
    "PooledFit": ("caterpillar", *_OF_MODELS, "comparison", "residuals", "qq"),
    "Imputations": ("imputed", "gaps", "trace"),
    "PooledBootstrap": ("distribution",),
    "SurveyFit": tuple(kind for kind in _OF_MODELS if kind != "curve"),
    "MetaAnalysis": ("forest", "funnel", "contours", "cumulative", "estimates", "curve", "means", "pairwise"),
    "BinaryMetaAnalysis": ("forest", "estimates"),
    "Subgroups": ("forest", "estimates"),
    "PublicationBias": ("contours", "estimates"),
    "Bootstrap": ("distribution", "curve"),
    "BootstrapTest": ("distribution",),
    "Jackknife": ("influence",),
    "Profile": ("zeta",),
    "Posterior": ("trace", "estimates"),
    "Sensitivity": ("scenarios", "trace"),
    "Coverage": ("coverage",),
    "EfficiencyStudy": ("efficiency",),
    "Power": ("power",),
    "DataFrame": ("league", "percentiles", "levels", "gaps", "estimates", "errors"),
    "Displayed": ("estimates",),
}
# The kinds with options: the analysis file's key that asks for each, and the method whose options they are.
_REQUESTS: dict[str, tuple[str, Callable[..., Any]]] = {
    "curve": ("curves", FittedModel.curve),
    "means": ("marginal_means", FittedModel.marginal_means),
    "pairwise": ("pairwise", FittedModel.pairwise),
    "slopes": ("slopes", FittedModel.slopes),
    "cumulative": ("cumulative", MetaAnalysis.cumulative),
    "contours": ("publication_bias", MetaAnalysis.publication_bias),
}
_DIAGNOSTICS = ("caterpillar", "residuals", "qq")
_LIMITS = ["estimate", "lower", "upper"]


class NotebookFigure(Figure):
    """A figure that a notebook shows, though pyplot has never heard of it."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=200)
        return buffer.getvalue(), {"width": round(100 * self.get_figwidth())}


def _options_of(kind: str) -> list[str]:
    return list(inspect.signature(_REQUESTS[kind][1]).parameters)[1:] if kind in _REQUESTS else []


def _kind_needed(option: str, kinds: Sequence[str]) -> InputError:
    if takers := [kind for kind in kinds if option in _options_of(kind)]:
        return InputError(f"Name the kind of plot that takes '{option}': {', '.join(takers)}.")
    return InputError(f"plot has no option '{option}'. It returns a matplotlib Figure, which you can change.")


def _request(kind: str, options: Keys, names: Names) -> dict[str, Any]:
    """The keys of an analysis file that would ask for a plot."""
    if kind not in _REQUESTS:
        if options:
            raise InputError(f"The plot '{kind}' has no option '{next(iter(options))}'. Leave it out.")
        return {"diagnostics": kind in _DIAGNOSTICS}
    key, method = _REQUESTS[kind]
    known = _options_of(kind)
    if unknown := [name for name in options if name not in known]:
        advice = suggestion(unknown[0], known) or f" It has {', '.join(known)}."
        raise InputError(f"The plot '{kind}' has no option '{unknown[0]}'.{advice}")
    given = with_defaults(method, options)
    if known[0] not in given:
        raise InputError(
            f"The plot '{kind}' needs a column, as in plot(result, '{kind}', {known[0]}='name')."
        )
    if key in ("cumulative", "publication_bias"):
        return {key: given}
    subject = " and ".join(map(names.column, names_in(known[0], given[known[0]])))
    if kind == "curve":
        subject = f"Predictions by {subject}"
    elif kind == "slopes":  # the title goes on to name the column
        groups = " and ".join(map(names.column, names_in("by", given["by"] or [])))
        subject = f"By {groups}" if groups else "Overall"
    return {key: {subject: given}, "diagnostics": False}


def _row_names(table: pd.DataFrame, names: Names) -> list[str]:
    """What tells a table's rows apart: the columns before the estimate, as far as they vary."""
    leading = table.iloc[:, : list(table.columns).index("estimate")]
    leading = leading.drop(columns=["n_studies", "n_effects"], errors="ignore")
    varied = leading.loc[:, leading.nunique(dropna=False) > 1] if len(table) > 1 else leading
    if "term" in varied:
        varied = varied.assign(term=varied["term"].map(names.each(varied["term"].dropna())))
    cells = varied.to_numpy(object) if varied.shape[1] else table.index.to_frame().to_numpy(object)
    return [", ".join(str(cell) for cell in row if pd.notna(cell)) for row in cells]


def _estimate_plots(result: Any) -> list[Block]:
    """A model's coefficients, or the rows of any table that has estimates and limits."""
    table = result if isinstance(result, pd.DataFrame) else getattr(result, "estimates", None)
    if not isinstance(table, pd.DataFrame) or not set(_LIMITS) <= set(table.columns):
        return []
    names = Names(origin_of(result).labels, list(table["term"].dropna()) if "term" in table else ())
    level = getattr(result, "level", None)
    title = f"Estimates, with {f'{100 * level:g}%' if isinstance(level, float) else 'their'} intervals"
    if "statistic" in table and table["statistic"].dtype.kind == "O":  # a survey's, each on its own scale
        return [
            block
            for statistic, rows in table.groupby("statistic", sort=False)
            for block in interval_plot(
                "estimates", title, rows, _row_names(rows, names), str(statistic), None
            )
        ]
    if table is result or "kind" not in table:
        return interval_plot("estimates", title, table, _row_names(table, names), "Estimate", None)
    fixed = table[table["kind"] == "fixed"]
    shown = fixed[fixed["term"].map(is_predictor)] if fixed["term"].map(is_predictor).any() else fixed
    link = getattr(result, "link", "identity")
    axis = "Coefficient" + f", on the {link} scale" * (link != "identity")
    return interval_plot("estimates", title, shown, names.each(shown["term"]).values(), axis, 0.0)


def _null_plot(test: BootstrapTest) -> Plot:
    """A store does not keep a test's replicates, so no report has this plot."""
    draw = partial(draw_distribution, pd.Series(test.replicates).dropna(), test.statistic, ())
    alt = f"Histogram of the statistic under the null hypothesis. That observed is {test.statistic:.3g}."
    title = "The statistic under the null hypothesis, and that observed (solid)"
    return panel_plot("distribution", title, alt, [(test.hypothesis, draw)], ("Statistic", ""), 3.0)


def _plots(result: Any, kind: str, options: Keys, named: Sequence[str]) -> list[Plot]:
    """Every plot of one kind."""
    labels = origin_of(result).labels
    is_unasked = kind == "curve" and not options and isinstance(getattr(result, "fit", result), MetaAnalysis)
    asked = {} if is_unasked else _request(kind, options, Names(labels))
    if isinstance(result, BootstrapTest):
        return [_null_plot(result)]
    blocks: Sequence[Block] = []
    if kind != "estimates" or isinstance(result, pd.DataFrame):
        analysis = analysis_of(result, {"plots_only": True, "marginal_effects": False, **asked})
        blocks = chapter_of(analysis.view("", labels, named)).section.blocks if analysis else []
    found = [block for block in blocks if isinstance(block, Plot) and block.kind == kind]
    if kind == "estimates" and not found:
        found = [block for block in _estimate_plots(result) if isinstance(block, Plot)]
    return found


def _kinds_of(result: object) -> tuple[str, ...]:
    if not isinstance(result, Displayed | pd.DataFrame):
        raise InputError(f"plot takes a result of mlstats, such as a fit, not a {type(result).__name__}.")
    return next(_KINDS[base.__name__] for base in type(result).__mro__ if base.__name__ in _KINDS)


def _unasked(result: object, kinds: Sequence[str], named: Sequence[str]) -> Iterator[list[Plot]]:
    """The plots of each kind that the result has, among those that need no option."""
    plain_kinds = [kind for kind in kinds if kind not in _REQUESTS or kind == kinds[0]]
    return filter(None, (_plots(result, kind, {}, named) for kind in plain_kinds))


def _no_such_plot(result: object, kind: str | None, named: Sequence[str]) -> InputError:
    others = [plots[0].kind for plots in _unasked(result, _kinds_of(result), named)] if kind else []
    remedy = f"It has {listing(others, most=10)}." if others else "Its numbers are in its tables."
    if isinstance(result, pd.DataFrame) and "n" in result and "_context" not in vars(result):
        remedy += " A survey's plots need the table just as summary_table returned it."
    what = f"plot '{kind}'" if kind else "plot"
    return InputError(f"This {type(result).__name__} has no {what}, or has too many rows to draw. {remedy}")


def _titled(plot: Plot) -> Figure:
    """The plot under its title. It has a subfigure, as its legend may take the top of what it is given."""
    title = fill(plot.title, round(11 * plot.size[0]))
    height = plot.size[1] + 0.1 + 0.2 * len(title.splitlines())
    with house_style():
        figure = NotebookFigure(figsize=(plot.size[0], height), layout="constrained")
        figure.suptitle(title, fontsize=11)
        beneath = cast(Figure, figure.subfigures())
        draw_on(figure, replace(plot, draw=lambda _: plot.draw(beneath)))
    figure.set_label(plot.alt)
    return figure


def plot(
    result: object, kind: str | None = None, *, page: int = 1, named: str | Sequence[str] = (), **options: Any
) -> Figure:
    """Draw a result, as its report does. A notebook shows the figure; elsewhere, call its `savefig`.

    | Result | Kinds; the default is the first that it has |
    |---|---|
    | `fit` | caterpillar, estimates, ratios, curve, means, pairwise, slopes, residuals, qq |
    | `fit` of imputations | The same, and comparison (with complete cases) |
    | `impute` | imputed, gaps, trace |
    | `survey_model` | estimates, ratios, means, pairwise, slopes |
    | `summary_table` | league, percentiles, levels, gaps, estimates, errors |
    | `meta_analysis` | forest, funnel, contours, cumulative, estimates, curve, means, pairwise |
    | `binary_meta_analysis`, `subgroups` | forest, estimates |
    | `publication_bias` | contours, estimates |
    | `bootstrap` | distribution, curve |
    | `bootstrap_test` | distribution |
    | `jackknife` | influence |
    | `profile` | zeta |
    | `mcmc` | trace, estimates |
    | `sensitivity` | scenarios, trace |
    | `coverage_study`, `efficiency_study`, `power` | coverage, efficiency, power |
    | Any other result or frame that has estimates and limits | estimates |

    Args:
        result: What a function of mlstats returned.
        kind: Which plot.
        page: Which of several plots of that kind, such as the pages of a long forest plot, or the outcomes
            of a survey table. The title says if there are several.
        named: Levels whose units may be shown by name, though they may be persons.
        **options: For "curve", "means", "pairwise", "slopes", "cumulative" and "contours", the arguments of
            the result's `curve`, `marginal_means`, `pairwise`, `slopes`, `cumulative` and `publication_bias`.

    Returns:
        A matplotlib `Figure`. Its label describes it in words, for those who cannot see it.

    Examples:
        >>> fit = mlstats.fit("read ~ size + pre + (1 | school)", mlstats.example("star"))
        >>> mlstats.plot(fit, "curve", x="size").axes[0].get_xlabel()
        'Class size'
    """
    kinds = _kinds_of(result)
    named = names_in("named", named)
    if kind is not None:
        require_choice("kind", kind, kinds)
    elif options:
        raise _kind_needed(next(iter(options)), kinds)
    with Wait("Plotting"):
        if kind is None:
            found = next(_unasked(result, kinds, named), [])
        else:
            found = _plots(result, kind, plain(options), named)
    if not found:
        raise _no_such_plot(result, kind, named)
    require_count("page", page, 1, len(found))
    chosen = found[page - 1]
    which = f" (page {page} of {len(found)})" * (len(found) > 1)
    return _titled(replace(chosen, title=chosen.title.removesuffix(which.replace("page ", "")) + which))
