"""The analysis file as a whole, and its JSON Schema, which `mlstats schema` prints."""

import re
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny, model_validator
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from mlstats.errors import suggestion
from mlstats.settings import Settings, refuse
from schemas.kinds import KINDS, settings_of
from schemas.kinds.simulation import STUDIES
from schemas.privacy import Privacy
from schemas.settings import Analysis, Name, Seed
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
    privacy: Privacy = Field(default_factory=Privacy)
    """Who may read a run, and whom its report names."""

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

    @model_validator(mode="after")
    def _imputations_exist(self) -> Self:
        imputations = {name: own for name, own in self.analyses.items() if own.kind == "imputation"}
        for name, analysis in self.analyses.items():
            if (source := analysis.source_of_imputations) is None:
                continue
            if source not in imputations:
                raise refuse(
                    f"'{name}' names the imputation '{source}', but no analysis of kind: imputation is "
                    f"called that.{suggestion(source, imputations)}"
                )
            if imputations[source].columns().keys() != analysis.columns().keys():
                raise refuse(
                    f"'{name}' and its imputation '{source}' have different data. Give both the same."
                )
        return self


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # it would only repeat the key


def analysis_forms() -> list[tuple[dict[str, str], type[Analysis]]]:
    """Each class of analysis, with the keys that choose it."""
    choices = [{"kind": kind} for kind in KINDS if kind != "simulation"]
    choices += [{"kind": "simulation", "study": study} for study in STUDIES]
    return [(keys, settings_of(keys["kind"]).variant(keys)) for keys in choices]


def analysis_schema() -> dict[str, Any]:
    """The schema, in which `kind` and `study` choose the keys that an analysis may have."""
    forms = analysis_forms()
    models: list[type[Settings]] = [AnalysisFile, *(model for _, model in forms)]
    references, schema = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_Generator
    )
    definitions = schema["$defs"]
    definitions["Analysis"] = {
        "type": "object",
        "required": ["kind"],
        "properties": {"kind": {"enum": KINDS}},
        "allOf": [
            {
                "if": {"properties": {"kind": {"const": "simulation"}}},
                "then": {"properties": {"study": {"enum": STUDIES}}},
            },
            *(
                {
                    "if": {
                        "properties": {key: {"const": value} for key, value in keys.items()},
                        "required": ["kind"]
                        if settings_of(keys["kind"]).variant({}) is model
                        else list(keys),
                    },
                    "then": references[model, "validation"],
                }
                for keys, model in forms
            ),
        ],
    }
    top = definitions.pop(AnalysisFile.__name__)
    return {
        "$schema": _Generator.schema_dialect,
        **top,
        "title": "mlstats analysis file",
        "$defs": definitions,
    }
