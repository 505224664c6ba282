"""The command line. It imports nothing heavy until a command needs it."""

import atexit
import difflib
import gc
import os
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from ddps_sim.cli.parsers import build_parsers
from ddps_sim.core.errors import InputError, printable

# The statuses with which the program exits.
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

COLLECT_AFTER = 200_000  # new objects between two collections of garbage
LEAST_LIKENESS = 0.75  # from 0 to 1, for a word to be taken for a misspelt command


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours, and sweeping the libraries' objects is slow
        gc.set_threshold(COLLECT_AFTER)
        atexit.register(gc.freeze)
    words = list(sys.argv[1:] if argv is None else argv)
    parsers = build_parsers()
    if not words:
        parsers["run"].print_help(sys.stderr)
        return BAD_INPUT
    if meant := _misspelt_command(words[0], parsers):
        message = f'error: there is no command "{words[0]}". Did you mean "{meant}"?'
        return _fail(message, BAD_INPUT)
    name = "run"
    if words[0] in parsers:
        name = words.pop(0)
    try:
        arguments, strays = parsers[name].parse_known_args(words)
        if strays:
            parsers[name].error(_about_strays(words, strays, takes_set="set" in arguments))
        from ddps_sim.cli import commands

        commands.COMMANDS[name](arguments)
        sys.stdout.flush()
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except KeyboardInterrupt as error:
        return _fail("Interrupted." + _notes(error), INTERRUPTED)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError) as error:
        cause = str(error) or "out of memory"
        return _fail(f"error: {cause}.{_notes(error)}", FAILED)
    return 0


def _misspelt_command(word: str, commands: Collection[str]) -> str | None:
    """The command that the word is close to, unless it is a command or may name a file."""
    close = difflib.get_close_matches(word, commands, n=1, cutoff=LEAST_LIKENESS)
    if not close or word in commands or "." in word or Path(word).exists():
        return None
    return close[0]


def _about_strays(words: list[str], strays: list[str], takes_set: bool) -> str:
    first = strays[0]
    if not (takes_set and first.startswith("--")):
        return f"unrecognized arguments: {' '.join(strays)}"
    key, _, value = first.removeprefix("--").partition("=")
    if not value:
        following = words[words.index(first) + 1 :]
        value = following[0] if following else "VALUE"
    return f"there is no option --{key}. For a key of the scenario, use --set {key}={value}"


def _notes(error: BaseException) -> str:
    """A study that fails adds whether it can be resumed."""
    return "".join(f" {note}" for note in getattr(error, "__notes__", ()))


def _fail(message: str, status: int) -> int:
    print(printable(message), file=sys.stderr)
    return status
