"""The analysis file as a whole."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializeAsAny

from mlstats.errors import suggestion
from schemas.kinds import KINDS, settings_of
from schemas.settings import Analysis, Name, Seed, Settings, refuse
from schemas.source import Source


def _as_its_kind(given: Any) -> Any:
    if isinstance(given, Analysis):
        return given
    kind = given.get("kind") if isinstance(given, dict) else None
    if kind not in KINDS:
        raise refuse(f"kind must be one of {', '.join(KINDS)}.{suggestion(str(kind), KINDS)}")
    return settings_of(kind).variant(given).model_validate(given)


class AnalysisFile(Settings):
    """Data sets, and the analyses to run on them."""

    name: Name | None = None
    """By default the file's name."""
    seed: Seed | None = None
    """If absent, one is drawn and recorded."""
    data: dict[Name, Source] = Field(default_factory=dict)
    analyses: dict[Name, Annotated[SerializeAsAny[Analysis], BeforeValidator(_as_its_kind)]] = Field(
        min_length=1
    )
