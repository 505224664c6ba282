"""Turns pydantic's list of complaints into one message."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ddps_sim.catalog import Catalog
from ddps_sim.errors import InputError, suggest

Model = TypeVar("Model", bound=BaseModel)

_MENDS = {
    "list_type": "Put it in square brackets.",
    "tuple_type": "Write each link as [sender, receiver].",
    "model_type": "Write it as a table: { key = value }.",
    "string_type": "Put it in quotes.",
}
_WRONG_SHAPE = ("list_type", "literal_error", "none_required")


def validated(model: type[Model], table: Mapping[str, Any], catalog: Catalog) -> Model:
    try:
        return model.model_validate(table, context=catalog)
    except ValidationError as error:
        raise _explain(error.errors()) from None


def _keys(complaint: Any) -> list[str]:
    """Its path, without the names that pydantic gives to the arms of a union."""
    steps = map(str, complaint["loc"])
    return [s for s in steps if re.fullmatch(r"\w+", s) and s not in ("int", "str", "float")]


def _explain(complaints: list[Any]) -> InputError:
    # Each arm of a union complains. The arm that got furthest is the one the user meant.
    first = _keys(complaints[0])
    rivals = [complaint for complaint in complaints if _keys(complaint)[: len(first)] == first]
    complaint = max(rivals, key=lambda c: (len(_keys(c)), c["type"] not in _WRONG_SHAPE))
    keys, value, kind = _keys(complaint), complaint["input"], complaint["type"]
    context = complaint.get("ctx", {})
    words = [
        word
        for rival in rivals
        if rival["type"] == "literal_error"
        for word in re.findall(r"'([^']*)'", rival["ctx"]["expected"])
    ]

    if isinstance(own := context.get("error"), InputError):
        return InputError(own.cause, own.mend, place=".".join(filter(None, [*keys, own.place])))
    if kind == "missing" and not keys[-1].isdecimal():
        cause, mend, keys = f'the key "{keys[-1]}" is missing', "Add it.", keys[:-1]
    elif kind in ("missing", "too_long") and isinstance(value, list | tuple):
        cause, mend = f"{value!r} is not a pair", _MENDS["tuple_type"]
    elif keys == ["format"]:
        cause, mend = f"format {value!r} is not known", "Use format = 1, or upgrade ddps-sim."
    elif words and isinstance(value, str) and len(rivals) == 1:
        cause, mend = f'"{value}" is not one of its choices', suggest(value, words)
    else:
        wanted = re.sub(r"^(Input|Value error,|\w+) should", "It should", complaint["msg"])
        wanted = wanted.partition(", unable")[0] + "".join(f', or "{word}"' for word in words)
        cause, mend = f"{value!r:.80} does not fit", _MENDS.get(kind, f"{wanted}.")
    return InputError(cause, mend, place=".".join(keys))
