"""What the report says of multiple membership, several responses and the structure of level 1."""

from mlstats.report.content import AnalysisView


def has_several_responses(view: AnalysisView) -> bool:
    """Whether the model has a level-1 covariance between responses."""
    return bool(view.table("estimates")["term"].str.fullmatch(r"cov\(.* \| Residual\)").any())


def structure_methods(view: AnalysisView) -> str:
    """Sentences to follow another, on whatever the model has beyond nested levels."""
    settings = view.settings
    terms = view.table("estimates")["term"]
    sentences = [""]
    if terms.str.contains("| mm(", regex=False).any():
        weights = "the weights given" if "weights" in settings["formula"] else "equal weights that sum to one"
        sentences.append(f"In a multiple-membership term, mm(), a row has its units' effects with {weights}.")
    if has_several_responses(view):
        sentences.append(
            "The responses were modelled jointly, with a full covariance matrix at level 1; a row that lacks "
            "some of them gives the rest."
        )
    if precision := settings.get("precision"):
        sentences.append(f"A row's level-1 variance is inversely proportional to {view.label(precision)}.")
    if variance_model := settings.get("variance_model"):
        sentences.append(
            f"The log of the level-1 variance is linear in {variance_model.partition('~')[2].strip()}, with "
            "the coefficients named log_variance; an ICC takes that variance's mean over the rows."
        )
    if correlation := settings.get("correlation"):
        sentences.append(
            f"Level-1 errors follow a first-order autoregression, {correlation}: its estimate is their "
            "correlation one step apart, with an interval on Fisher's z scale."
        )
    return " ".join(sentences)
