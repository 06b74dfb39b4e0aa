"""The analysis file as a whole."""

import re
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny, model_validator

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


def _is_no_path(name: str) -> str:
    if re.search(r"^[/\\~]|^[A-Za-z]:[/\\]|(^|[/\\])\.\.?([/\\]|$)|[\x00-\x1f]", name):
        raise refuse(f"{name!r} cannot be a name, because it reads as a path. Use words.")
    return name


SafeName = Annotated[Name, AfterValidator(_is_no_path)]


class AnalysisFile(Settings):
    """Data sets, and the analyses to run on them."""

    name: SafeName | None = None
    """By default the file's name."""
    seed: Seed | None = None
    """If absent, one is drawn and recorded."""
    data: dict[SafeName, Source] = Field(default_factory=dict)
    """The data sets, by name."""
    analyses: dict[SafeName, Annotated[SerializeAsAny[Analysis], BeforeValidator(_as_its_kind)]] = Field(
        min_length=1
    )
    """The analyses, by name."""

    @property
    def reading_order(self) -> list[str]:
        """The data sets, each after those that it joins."""
        joined = {name: [join.data for join in source.join] for name, source in self.data.items()}
        return list(TopologicalSorter(joined).static_order())

    @model_validator(mode="after")
    def _joins_have_an_order(self) -> Self:
        try:
            _ = self.reading_order
        except CycleError as cycle:
            raise refuse(f"the joins go round in a circle: {', '.join(cycle.args[1])}. Remove one.") from None
        return self
