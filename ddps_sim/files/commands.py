"""Commands that convert a file. A refusal prints them between backticks, ready to be run."""

import shlex
from itertools import count
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ddps_sim.files.text import Contents


def filled_in(advice: str, file: "Contents", **parts: str) -> str:
    """Put the file's path for $file in Python and for $shell_file in a shell.

    $out becomes the stem of a name that no file has, and `parts` gives any other $name.
    """
    path = str(file.unpacked_path.absolute())
    if file.packed and ("$file" in advice or "$shell_file" in advice):
        advice = f"Unpack it first. {advice}"
    return Template(advice).safe_substitute(
        parts, file=repr(path), shell_file=shlex.quote(path), out=_unused_stem()
    )


def in_python(code: str, suffix: str) -> str:
    """Advice to run code that writes a file with this suffix."""
    return f"To convert it, run `{code}` in Python, and name $out.{suffix} instead."


def in_a_shell(command: str, suffix: str) -> str:
    """Advice to run a command that converts its input to its output."""
    line = f"{command} < $shell_file > $out.{suffix}"
    return f"To convert it, run `{line}` in a shell, and name $out.{suffix} instead."


def _unused_stem() -> str:
    """So that a command never overwrites a file in the current folder."""
    stems = ("out" if number == 1 else f"out{number}" for number in count(1))
    return next(stem for stem in stems if not any(Path().glob(f"{stem}[.-]*")))
