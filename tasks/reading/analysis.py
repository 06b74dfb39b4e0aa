"""Read an analysis file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from mlstats.errors import InputError, suggestion
from schemas.analysis_file import AnalysisFile
from tasks.problems import Problems


@dataclass(frozen=True)
class Plan:
    """A valid analysis file, and where its data sets are."""

    path: Path
    text: str
    settings: AnalysisFile
    locations: Mapping[str, str]  # of each data set

    @property
    def name(self) -> str:
        """The name of the run."""
        return self.settings.name or self.path.stem


def _explain(error: Mapping[str, Any]) -> str:
    *parents, key = [str(part) for part in error["loc"]] or [""]
    if error["type"] == "extra_forbidden":
        return f"{'.'.join(parents) or 'top level'}: unknown key '{key}'.{error['input']}"
    if error["type"] == "missing":
        return f"{'.'.join(parents) or 'top level'}: the key '{key}' is needed."
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] not in ("refused", "value_error"):
        message += f", not {error['input']!r:.60}."
    return f"{'.'.join([*parents, key]) or 'top level'}: {message}"


def read_plan(path: str | Path, data: Mapping[str, str] | None = None) -> Plan:
    """Read and validate an analysis file; `data` replaces the paths of data sets by name."""
    path, data = Path(path), data or {}
    try:
        text = path.read_text(encoding="utf-8-sig")
        settings = AnalysisFile.model_validate(YAML(typ="safe", pure=True).load(text))
    except (OSError, UnicodeError, YAMLError) as error:
        raise InputError(
            f"Cannot read the analysis file {path}: {getattr(error, 'strerror', None) or error}"
        ) from None
    except ValidationError as invalid:
        raise Problems([f"{path.name}: {_explain(error)}" for error in invalid.errors()]) from None
    uses = [("--data", name) for name in data]
    uses += [
        (f"analyses.{key}", name)
        for key, analysis in settings.analyses.items()
        for name in analysis.columns()
    ]
    unknown = [
        f"{path.name}: {user} names the data set '{name}', which is not under "
        f"data.{suggestion(name, settings.data)}"
        for user, name in uses
        if name not in settings.data
    ]
    if unknown:
        raise Problems(unknown)
    locations = {
        name: data.get(name, str(path.parent / source.path)) for name, source in settings.data.items()
    }
    return Plan(path, text, settings, locations)
