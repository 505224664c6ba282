"""The kinds that a scenario can name, and fields that pick one of them."""

from collections.abc import Mapping
from typing import Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from ddps_sim.core.parts import Part, build_part

Catalog = Mapping[str, Mapping[str, type[Part]]]
"""Family ("fault", "algorithm", "problem" or "set"), then kind, then the class."""


def one_of(family: str, built_in: Mapping[str, type[Part]] | None = None) -> tuple[Any, Any, Any]:
    """Annotations for a field that holds a part of this family. Outside a scenario, a word can
    name only the `built_in` kinds.
    """

    def read(value: Any, info: ValidationInfo) -> Any:
        if info.context is None and isinstance(value, Part):  # built in Python, outside a scenario
            return value
        return build_part(
            value, (info.context or {}).get(family, built_in or {}), family, info.context
        )

    return (
        PlainValidator(read),
        PlainSerializer(lambda part: part.model_dump(exclude_none=True)),
        WithJsonSchema({"title": family, "family": family}),
    )
