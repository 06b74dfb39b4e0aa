"""The JSON Schema of the analysis file. `mlstats schema > schemas/analysis.schema.json` publishes it."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from schemas.analysis_file import AnalysisFile
from schemas.kinds import KINDS, settings_of
from schemas.kinds.simulation import STUDIES
from schemas.settings import Analysis, Settings


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # it would only repeat the key


def _forms() -> list[tuple[dict[str, str], type[Analysis]]]:
    """Each class of analysis, with the keys that choose it."""
    choices = [{"kind": kind} for kind in KINDS if kind != "simulation"]
    choices += [{"kind": "simulation", "study": study} for study in STUDIES]
    return [(keys, settings_of(keys["kind"]).variant(keys)) for keys in choices]


def analysis_schema() -> dict[str, Any]:
    """The schema, in which `kind` and `study` choose the keys that an analysis may have."""
    forms = _forms()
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
