"""The key `privacy`: who may read a run, and whom its report names."""

from typing import Annotated, Literal

from pydantic import Field

from mlstats.settings import Settings, one_or_more

Readers = Literal["data", "owner", "group", "everyone"]


class Privacy(Settings):
    """Who may read a run, and whom its report names."""

    readers: Readers = "data"
    """Who may read the run's files on a disk; by default those who can read all of its data."""
    named: Annotated[list[str], one_or_more(str)] = Field(default_factory=list)
    """Levels whose units the report names, even if they are persons."""
    unnamed: Annotated[list[str], one_or_more(str)] = Field(default_factory=list)
    """Levels whose units the report does not name, even if they are schools."""
