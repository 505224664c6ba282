"""Reads a scenario file, and the values of `--set`."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.files.text import read_text

QUOTED_LINE = 70  # the most characters of a line that a message repeats
QUOTED_KEY = 40  # the same for a key
QUOTED_SETTING = 200  # and for a whole KEY=VALUE

_MENDS = [  # what the line looks like, and what to do about it
    (r'"[^"]*\\', "Use forward slashes in a path, or put it in 'single quotes'."),
    (r"\{[^}]*$", "Keep a { table } on one line. Only a [ list ] may go on to the next."),
    (r"[“”‘’]", "Replace the curly quotation marks with straight ones."),
    (r"=\s*[\d.]+\s*[a-zµ%]", 'Put a number with a unit in quotes, like "5ms" or "20%".'),
    (r"=\s*\d+,\d", "Write numbers with a decimal point and no separators."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"=\s*(?!true|false)[^\W\d]", "Put words in quotes."),
]


def read_toml(path: Path, notes: list[str]) -> dict[str, Any]:
    text = read_text(path, "a TOML scenario", notes)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("it is nested too deeply", "Flatten it.", str(path)) from None
    except ValueError as error:
        cause, _, place = str(error).removesuffix(")").partition(" (at ")
        mend = _mend_for(_line_at(place, text))
        if "immutable namespace" in cause:
            mend = "Move the key inside the { table } of the same name above it."
        raise InputError(f"it is not valid TOML ({cause})", mend, str(path), place) from None


def _line_at(place: str, text: str) -> str:
    """The line that tomllib names, or else the last."""
    number = re.match(r"line (\d+)", place)
    if number:
        return text.split("\n")[int(number[1]) - 1]
    return text.rstrip().split("\n")[-1]


def _mend_for(line: str) -> str:
    for pattern, mend in _MENDS:
        if re.search(pattern, line):
            return mend
    return f"Mend the line: {line.strip()[:QUOTED_LINE]}"


def read_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE. A value that is not TOML is a string, since shells swallow quotes."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--set "{setting}" is not KEY=VALUE', "Write it like --set rounds=500.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except RecursionError:
        raise InputError(f"--set {key[:QUOTED_KEY]} is nested too deeply", "Flatten it.") from None
    except ValueError:
        if value.lstrip().startswith(("[", "{")):
            mend = "Quote the words inside it, and put the whole in 'single quotes'."
            raise InputError(f"--set {setting[:QUOTED_SETTING]} is not valid TOML", mend) from None
        return key.strip(), value.strip()
