"""The kinds that a scenario can name, and fields that pick one of them."""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import (
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
)

from ddps_sim.core.complaints import explain
from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import Part, build_part

Catalog = Mapping[str, Mapping[str, type[Part]]]
"""Family ("fault", "algorithm", "problem" or "set"), then kind, then the class."""


def one_of(
    family: str,
    built_in: Mapping[str, type[Part]] | None = None,
    several: Callable[[tuple[Part, ...]], Part] | None = None,
) -> tuple[Any, Any, Any]:
    """Annotations for a field that holds a part of this family. Outside a scenario, a word can
    name only the `built_in` kinds. With `several`, it takes a list too, and makes one part of that.
    """

    def read(value: Any, info: ValidationInfo) -> Any:
        if several and isinstance(value, list | tuple):
            return several(tuple(read_at(at, item, info) for at, item in enumerate(value)))
        if info.context is None and isinstance(value, Part):  # built in Python, outside a scenario
            return value
        kinds = (info.context or {}).get(family, built_in or {})
        return build_part(value, kinds, family, info.context)

    def read_at(at: int, value: Any, info: ValidationInfo) -> Part:
        try:
            if isinstance(value, list | tuple):
                raise InputError("it is a list within a list", "Give one table in its place.")
            return read(value, info)
        except (InputError, ValidationError) as error:
            if isinstance(error, ValidationError):
                error = explain(error.errors(), lambda key, path: None)
            error.place = ".".join(filter(None, [str(at), error.place]))
            raise error from None

    schema: dict[str, Any] = {"title": family, "family": family}
    if several:
        schema = {"title": family, "anyOf": [schema, {"type": "array", "items": schema}]}
    return (
        PlainValidator(read),
        PlainSerializer(lambda part: part.model_dump(exclude_none=True)),
        WithJsonSchema(schema),
    )
