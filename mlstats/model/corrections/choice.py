"""Choose a fit's inference, and refuse a correction that its model cannot have.

The corrections are imported only when asked for, which spares other fits SciPy's sparse matrices.
"""

from typing import Annotated, Literal

from mlstats.errors import InputError
from mlstats.model.design import Design
from mlstats.model.estimate import Estimate
from mlstats.model.inference import Inference, model_based
from mlstats.notes import Note
from mlstats.options import AnyCase, require

DegreesOfFreedom = Annotated[Literal["satterthwaite", "kenward-roger"], AnyCase()]
Robust = Literal["CR2"]


def _require_gaussian(design: Design, method: str) -> None:
    if design.family.name != "gaussian":
        raise InputError(
            f"{method} is defined for Gaussian models, not {design.family.name} ones. With few clusters use "
            "bootstrap_test; for robust intervals, the cluster bootstrap."
        )
    if design.weighted:
        raise InputError(
            f"{method} is not defined for weights that count units. For sampling weights use survey_model, "
            "whose standard errors are robust; otherwise the cluster bootstrap."
        )


def _require_clusters(design: Design) -> None:
    if not design.levels:
        raise InputError(
            "CR2 clusters on the model's top level, and this model has none. Add the clusters as a random "
            "term, such as (1 | school)."
        )
    from mlstats.model.corrections.clusters import independent_clusters

    top = design.levels[-1]
    if independent_clusters(design).max() + 1 < top.grouping.units:
        raise InputError(
            "CR2 needs independent clusters, but other random effects or correlated errors link the "
            f"{top.name} units. Use df='kenward-roger' or the residual bootstrap, or add a level that holds "
            "all the others."
        )


def require_correction(design: Design, reml: bool, df: str, robust: str | None) -> None:
    """Refuse, before fitting, what `chosen_inference` cannot give."""
    if df == "satterthwaite" and robust is None:
        return
    require("df", df, DegreesOfFreedom)
    require("robust", robust, Robust | None)
    if df.lower() == "kenward-roger":
        if robust:
            raise InputError(
                "Kenward-Roger corrects model-based standard errors, and CR2 replaces them, with degrees of "
                "freedom of its own. Give df or robust, not both."
            )
        _require_gaussian(design, "Kenward-Roger")
        if nonlinear := [name for name in design.level_one.structures if name != "cbind()"]:
            raise InputError(
                f"With {nonlinear[0]}, the covariance is not linear in its parameters, and Kenward-Roger "
                "would depend on how they are written. Use df='satterthwaite' or robust='CR2'."
            )
        if not reml:
            raise InputError(
                "Kenward-Roger is defined for REML fits. Use method='reml', or df='satterthwaite'."
            )
    elif robust:
        _require_gaussian(design, "CR2")
        _require_clusters(design)


def corrected(estimate: Estimate, correction: str) -> tuple[Inference, list[Note]]:
    """The inference that has this `Inference.method`, with its cautions."""
    if correction == "Kenward-Roger":
        from mlstats.model.corrections.kenward_roger import kenward_roger

        return kenward_roger(estimate), []
    if correction == "CR2" and estimate.parameters.n_fixed:
        from mlstats.model.corrections.clusters import independent_clusters
        from mlstats.model.corrections.robust import cluster_robust

        return cluster_robust(estimate, independent_clusters(estimate.design))
    return model_based(estimate), []


def chosen_inference(estimate: Estimate, df: str, robust: str | None) -> tuple[Inference, list[Note]]:
    """The inference that `fit`'s arguments ask for, with its cautions."""
    return corrected(estimate, "Kenward-Roger" if df.lower() == "kenward-roger" else robust or "")
