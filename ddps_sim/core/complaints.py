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
_UNION_ARMS = ("int", "str", "float", "Weights")
LONGEST_QUOTE = 80  # characters of a value that a message repeats


class UnknownKey(InputError):
    """A key that its table does not have."""

    def __init__(self, key: str, known: Iterable[str] = ()) -> None:
        super().__init__(f'there is no key "{key}"', suggest(key, known))
        self.key = key


def _keys(complaint: Any) -> list[str]:
    """Its path, without the names that pydantic gives to the arms of a union."""
    steps = map(str, complaint["loc"])
    return [step for step in steps if re.fullmatch(r"\w+", step) and step not in _UNION_ARMS]


def explain(complaints: list[Any], home_of: Callable[[str, list[str]], str | None]) -> InputError:
    """`home_of` gives the mend for an unknown key, if it knows one."""
    # Each arm of a union complains. The arm that got furthest is the one the user meant.
    first = _keys(complaints[0])
    rivals = [complaint for complaint in complaints if _keys(complaint)[: len(first)] == first]
    complaint = max(rivals, key=lambda c: (len(_keys(c)), c["type"] not in _WRONG_SHAPE))
    keys = _keys(complaint)

    own = complaint.get("ctx", {}).get("error")
    if isinstance(own, InputError):
        home = home_of(own.key, keys) if isinstance(own, UnknownKey) else None
        place = ".".join(filter(None, [*keys, own.place]))
        return InputError(own.cause, home or own.mend, place=place)
    if complaint["type"] == "missing" and not keys[-1].isdecimal():
        return InputError(f'the key "{keys[-1]}" is missing', "Add it.", place=".".join(keys[:-1]))
    cause, mend = _about_a_value(complaint, rivals)
    return InputError(cause, mend, place=".".join(keys))


def _about_a_value(complaint: Any, rivals: list[Any]) -> tuple[str, str]:
    """The cause and the mend for a value that does not fit its key."""
    keys = _keys(complaint)
    value = complaint["input"]
    kind = complaint["type"]
    words = _choices(rivals)
    if kind in ("missing", "too_long") and isinstance(value, list | tuple):
        return f"{value!r} is not a pair", _MENDS["tuple_type"]
    if kind == "list_type" and isinstance(value, Mapping):
        return "it is one table, not a list of them", f"Write {keys[-1]} = [{{ ... }}]."
    if kind == "model_type" and keys[-1] == "step":
        return f"{value!r} does not fit", f"Write step = {{ scale = {value!r}, power = 0.5 }}."
    if keys == ["format"]:
        return f"format {value!r} is not known", "Use format = 1, or upgrade ddps-sim."
    if words and isinstance(value, str) and (len(rivals) == 1 or kind == "model_type"):
        return f'"{value}" is not one of its choices', suggest(value, words)
    wanted = re.sub(r"^(Input|Value error,|\w+) should", "It should", complaint["msg"])
    wanted = wanted.partition(", unable")[0]
    wanted += "".join(f', or "{word}"' for word in words)
    return f"{value!r:.{LONGEST_QUOTE}} does not fit", _MENDS.get(kind, f"{wanted}.")


def _choices(complaints: list[Any]) -> list[str]:
    """The words that would have been accepted."""
    words = []
    for complaint in complaints:
        if complaint["type"] == "literal_error":
            words += re.findall(r"'([^']*)'", complaint["ctx"]["expected"])
    return words
