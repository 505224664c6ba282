"""Turns pydantic's list of complaints into one message."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ddps_sim.core.errors import InputError, suggest

_MENDS = {
    "list_type": "Put it in square brackets.",
    "tuple_type": "Write each link as [sender, receiver].",
    "model_type": "Write it as a table: { key = value }.",
    "string_type": "Put it in quotes.",
}
_WRONG_SHAPE = ("list_type", "literal_error", "none_required")


class UnknownKey(InputError):
    def __init__(self, key: str, known: Iterable[str] = ()) -> None:
        super().__init__(f'there is no key "{key}"', suggest(key, known))
        self.key = key


def _keys(complaint: Any) -> list[str]:
    """Its path, without the names that pydantic gives to the arms of a union."""
    steps = map(str, complaint["loc"])
    return [
        s for s in steps if re.fullmatch(r"\w+", s) and s not in ("int", "str", "float", "Weights")
    ]


def explain(complaints: list[Any], home_of: Callable[[str, list[str]], str | None]) -> InputError:
    """`home_of` gives the mend for an unknown key, if it knows one."""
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
        home = home_of(own.key, keys) if isinstance(own, UnknownKey) else None
        place = ".".join(filter(None, [*keys, own.place]))
        return InputError(own.cause, home or own.mend, place=place)
    if kind == "missing" and not keys[-1].isdecimal():
        cause, mend, keys = f'the key "{keys[-1]}" is missing', "Add it.", keys[:-1]
    elif kind in ("missing", "too_long") and isinstance(value, list | tuple):
        cause, mend = f"{value!r} is not a pair", _MENDS["tuple_type"]
    elif kind == "list_type" and isinstance(value, Mapping):
        cause, mend = "it is one table, not a list of them", f"Write {keys[-1]} = [{{ ... }}]."
    elif kind == "model_type" and keys[-1] == "step":
        cause = f"{value!r} does not fit"
        mend = f"Write step = {{ scale = {value!r}, power = 0.5 }}."
    elif keys == ["format"]:
        cause, mend = f"format {value!r} is not known", "Use format = 1, or upgrade ddps-sim."
    elif words and isinstance(value, str) and (len(rivals) == 1 or kind == "model_type"):
        cause, mend = f'"{value}" is not one of its choices', suggest(value, words)
    else:
        wanted = re.sub(r"^(Input|Value error,|\w+) should", "It should", complaint["msg"])
        wanted = wanted.partition(", unable")[0] + "".join(f', or "{word}"' for word in words)
        cause, mend = f"{value!r:.80} does not fit", _MENDS.get(kind, f"{wanted}.")
    return InputError(cause, mend, place=".".join(keys))
