"""Reads a scenario file, and the values of `--set`."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.files.text import read_text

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
        number = re.match(r"line (\d+)", place)
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        mends = (mend for pattern, mend in _MENDS if re.search(pattern, line))
        mend = next(mends, f"Mend the line: {line.strip():.70}")
        if "immutable namespace" in cause:
            mend = "Move the key inside the { table } of the same name above it."
        raise InputError(f"it is not valid TOML ({cause})", mend, str(path), place) from None


def read_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE. A value that is not TOML is a string, since shells swallow quotes."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--set "{setting}" is not KEY=VALUE', "Write it like --set rounds=500.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except RecursionError:
        raise InputError(f"--set {key:.40} is nested too deeply", "Flatten it.") from None
    except ValueError:
        if value.lstrip().startswith(("[", "{")):
            mend = "Quote the words inside it, and put the whole in 'single quotes'."
            raise InputError(f"--set {setting:.200} is not valid TOML", mend) from None
        return key.strip(), value.strip()
