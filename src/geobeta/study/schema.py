"""The JSON Schema of the study file, for editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from geobeta.core.settings import Registry, Settings
from geobeta.probability.distributions import DISTRIBUTIONS
from geobeta.study.registry import METHODS, MODELS
from geobeta.study.study import Study

_REGISTRIES: dict[str, Registry] = {
    "Distribution": DISTRIBUTIONS,
    "Model": MODELS,
    "Analysis": METHODS,
}


def study_schema() -> dict[str, Any]:
    """The schema, in which each base class is a choice among its registered kinds."""
    kinds = {base: [each[kind] for kind in each.kinds] for base, each in _REGISTRIES.items()}
    tables: list[type[Settings]] = [Study, *(table for group in kinds.values() for table in group)]
    references, whole = models_json_schema([(table, "validation") for table in tables])
    definitions = whole["$defs"]
    for base, group in kinds.items():
        choices = [references[table, "validation"] for table in group]
        for choice in choices:
            described = definitions[choice["$ref"].rsplit("/", 1)[1]]
            described["required"] = [_REGISTRIES[base].tag, *described.get("required", [])]
        definitions[base] = {"oneOf": choices}
    root = definitions.pop("Study")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, "$defs": definitions}
