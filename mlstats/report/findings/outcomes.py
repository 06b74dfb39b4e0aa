"""What a model's coefficients are of: its response, and for a discrete one the event and the scale."""

import re

from mlstats.report.content import AnalysisView


def event(view: AnalysisView) -> str:
    """What a discrete response's odds or probability are of, such as "that Result is pass"."""
    if view.family == "ordinal":
        return f"of a higher category of {view.response}"
    if view.settings["kind"] == "mcmc":
        coding = re.search(r"that '.*?' is (.*)\.", view.note("binary_coding"), re.DOTALL)
        success = coding[1] if coding else "1"
    else:
        reading = "".join(view.table("families").get("response", ()))
        if not (coding := re.fullmatch("A success is (.*), and a failure .*", reading, re.DOTALL)):
            return f"of a success in {view.response}"
        success = coding[1]
    is_condition = success in ("True", "1") and re.fullmatch(r"I\(.*[<>=].*\)", str(view.formula.response))
    return f"of “{view.response}”" if is_condition else f"that {view.response} is {success}"


def outcome(view: AnalysisView) -> str:
    """What is higher where a coefficient is positive."""
    is_probability = view.link not in ("identity", "log") and view.family != "multinomial"
    return f"the probability {event(view)}" if is_probability else view.response


def on_scale(view: AnalysisView) -> str:
    """Such as "on the logit scale"; nothing for the response's own."""
    return "" if view.link == "identity" else f"on the {view.link} scale"


def about(view: AnalysisView, response: str | None = None) -> str:
    """The opening of a sentence on a coefficient. Those of several responses name their own."""
    several = len(view.formula.responses) > 1 and view.family == "gaussian"
    return "The" if several else f"For {response or outcome(view)}, the"
