"""Dotted keys such as `faults.0.rate`, for `--set` and for sweeps."""

from collections.abc import Mapping
from typing import Any

from ddps_sim.core.errors import InputError, suggest
from ddps_sim.core.parts import Part, Table, plain_keys, plain_word


def as_keys(value: Any) -> Any:
    """A table as plain keys, whether it was written as one, as a bare kind or as an object."""
    if isinstance(value, Table):
        keys = value.model_dump(include=value.model_fields_set)
        # Data, graphs and functions do not survive being dumped, and need no second reading.
        fields = type(value).model_fields
        for key in keys:
            if key in fields and fields[key].annotation is Any:
                keys[key] = vars(value)[key]
        return {"kind": value.kind, **keys} if isinstance(value, Part) else keys
    if isinstance(value, str):
        return {"kind": value}
    return plain_keys(value) if isinstance(value, Mapping) else value


def plain_path(path: str) -> str:
    """With each step spelt as a field is."""
    return ".".join(plain_word(step).replace("-", "_") for step in path.split("."))


def with_value(tree: Any, path: str, value: Any) -> Any:
    """A copy of the tree with one value set. A run can be picked by its name."""
    step, _, rest = path.partition(".")
    if isinstance(tree, list | tuple):
        copy: Any = list(tree)
        key: Any = _position(copy, step)
        below = copy[key]
    else:
        copy = as_keys({} if tree is None else tree)
        if not isinstance(copy, dict):
            raise InputError(f'{tree!r} has no key "{step}"', "Set the whole value instead.")
        key = plain_path(step)
        below = copy.get(key)
        next_step = rest.partition(".")[0]
        if below is None and next_step.isdecimal():
            raise InputError(f"there is no list of {step} to pick from", "Add the list first.")
    copy[key] = with_value(below, rest, value) if rest else value
    return copy


def _position(items: list[Any], step: str) -> int:
    if step.isdecimal() and int(step) < len(items):
        return int(step)
    names = [str(item.get("name", "")) if isinstance(item, Mapping) else "" for item in items]
    if step in names:
        return names.index(step)
    options = [*map(str, range(len(items))), *filter(None, names)]
    raise InputError(f'the list has no entry "{step}"', f"It counts from 0. {suggest('', options)}")


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads a dotted key with no quotes as nested tables. Undo that."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat
