"""The command line. It imports nothing heavy until a command needs it."""

import argparse
import atexit
import difflib
import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from ddps_sim import __version__
from ddps_sim.core.errors import InputError, printable

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130

OTHER_COMMANDS = """\
other commands, each with its own --help:
  check SCENARIO   analyse a scenario without simulating it
  limit SCENARIO   find how much of something a run can take
  worst SCENARIO   search for the drops, or the place of a fault, that hurt a run most
  play [SCENARIO]  open a live page, with a guided tour
  list             show every kind of fault, algorithm, problem and set
  example [NAME]   write an example scenario here, or list them
  report DIR       draw saved results again, and export figures and tables
  schema           print the JSON Schema of a scenario
"""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message, f"See {self.prog} --help.")


def _parsers() -> dict[str, argparse.ArgumentParser]:
    def command(
        name: str, description: str, *parents: argparse.ArgumentParser
    ) -> argparse.ArgumentParser:
        return Parser(f"ddps-sim {name}".strip(), description=description, parents=parents)

    plugins = argparse.ArgumentParser(add_help=False)
    plugins.add_argument(
        "--plugin",
        metavar="FILE",
        action="append",
        default=[],
        help="a Python file that adds kinds",
    )
    scenario = argparse.ArgumentParser(add_help=False, parents=[plugins])
    scenario.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML file, or a saved results.json to run again"
    )
    scenario.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a key: run.0.faults.0.rate=0.3",
    )
    scenario.add_argument("--json", action="store_true", help="print JSON in place of the report")

    workers = argparse.ArgumentParser(add_help=False, parents=[scenario])
    workers.add_argument("--jobs", metavar="N", type=int, default=1, help="use N local processes")
    workers.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")

    search = argparse.ArgumentParser(add_help=False)
    for flag, name, kind, words in (
        ("--drops", "RATE", str, "search patterns that drop up to this share of messages: 20%%"),
        ("--in-a-row", "N", int, "the most that a link may drop one after another (default: 4)"),
        ("--longest-period", "N", int, "the most rounds before a pattern repeats (default: 12)"),
        ("--seed", "N", int, "of the search alone (default: the scenario's)"),
    ):
        search.add_argument(flag, metavar=name, type=kind, help=words)
    search.add_argument(
        "--effort", metavar="X", type=float, default=1.0, help="try X times as many (default: 1)"
    )

    where = argparse.ArgumentParser(add_help=False, parents=[workers])
    where.add_argument(
        "--engine",
        choices=("auto", "simpy", "array"),
        default="auto",
        help="what makes the timeline (default: auto)",
    )

    run = command("", "See what delay, loss and crashes do to distributed optimisation.", where)
    run.epilog, run.formatter_class = OTHER_COMMANDS, argparse.RawDescriptionHelpFormatter
    run.add_argument("--out", metavar="DIR", help="where results go (default: reports/<scenario>/)")
    run.add_argument("--trace", metavar="FILE", help="stream every event as JSON Lines")
    run.add_argument(
        "--explain",
        action="store_true",
        help="also run the experiments that find causes and test remedies",
    )
    run.add_argument("--resume", action="store_true", help="go on with an interrupted study")
    run.add_argument("--version", action="version", version=f"ddps-sim {__version__}")

    limit = command(
        "limit", "Find where a run's median final residual crosses the tolerance.", where, search
    )
    limit.add_argument(
        "--run",
        metavar="NAME",
        action="append",
        default=[],
        help="a run; repeat it for more (default: all)",
    )
    limit.add_argument("--vary", metavar="KEY", required=True, help="as in a sweep: faults.0.rate")
    limit.add_argument(
        "--between",
        nargs=2,
        metavar=("LOW", "HIGH"),
        required=True,
        help="such as 0 0.5, or 1ms 1s",
    )
    worst = command("worst", "Search for the faults that hurt a run most.", workers, search)
    worst.add_argument("--run", metavar="NAME", help="the run, if the scenario has several")
    worst.add_argument(
        "--place", metavar="N", type=int, help="move the run's fault N, from 0, in place of drops"
    )
    worst.add_argument(
        "--out", metavar="DIR", help="where results go (default: reports/<scenario>-worst/)"
    )
    worst.add_argument(
        "--resume", action="store_true", help="keep a search that had ended before an interruption"
    )

    play = command(
        "play", "Open a live page on which faults can be changed as the run plays.", plugins
    )
    play.add_argument(
        "scenario",
        metavar="SCENARIO",
        nargs="?",
        help="a TOML file, a saved results.json or an example's name (default: a guided tour)",
    )
    play.add_argument(
        "--set", metavar="KEY=VALUE", action="append", default=[], help="override a key"
    )
    play.add_argument(
        "--port", metavar="N", type=int, default=8750, help="0 picks a free one (default: 8750)"
    )
    play.add_argument("--no-browser", action="store_true", help="only print the address")
    play.add_argument(
        "--export", metavar="FILE", help="write the page as one HTML file that needs no server"
    )
    listing = command("list", "Show every kind with its keys.", plugins)
    listing.add_argument(
        "topic", metavar="TOPIC", nargs="?", help="a family, kind or table: faults, loss, network"
    )
    example = command("example", "Write an example scenario here, never over an existing file.")
    example.add_argument("name", metavar="NAME", nargs="?", help="leave it out to list them")
    report = command("report", "Draw saved results again, and export figures and tables.")
    report.add_argument("folder", metavar="DIR", help="a folder with results.json")
    report.add_argument(
        "--out", metavar="DIR", help="where exports go (default: beside the results)"
    )
    report.add_argument(
        "--format",
        action="append",
        choices=("pdf", "svg", "png", "md", "tex"),
        help="export only this; repeat it for more (default: all)",
    )
    report.add_argument(
        "--x-axis", choices=("log", "linear"), help="of the curves (default: as in the scenario)"
    )
    report.add_argument(
        "--run",
        metavar="NAME",
        action="append",
        default=[],
        help="draw this run, and each of its agents; repeat it for more",
    )
    return {
        "run": run,
        "check": command("check", "Analyse a scenario without simulating it.", scenario),
        "limit": limit,
        "worst": worst,
        "play": play,
        "list": listing,
        "example": example,
        "report": report,
        "schema": command("schema", "Print the JSON Schema of a scenario.", plugins),
    }


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours, and sweeping the libraries' objects is slow
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    words, parsers = list(sys.argv[1:] if argv is None else argv), _parsers()
    if not words:
        parsers["run"].print_help(sys.stderr)
        return BAD_INPUT
    close = difflib.get_close_matches(words[0], parsers, n=1, cutoff=0.75)
    if close and words[0] not in parsers and "." not in words[0] and not Path(words[0]).exists():
        return _fail(
            f'error: there is no command "{words[0]}". Did you mean "{close[0]}"?', BAD_INPUT
        )
    name = words.pop(0) if words[0] in parsers else "run"
    try:
        arguments, strays = parsers[name].parse_known_args(words)
        if strays:
            parsers[name].error(_about_strays(words, strays, sets="set" in arguments))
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
        return _fail(f"error: {str(error) or 'out of memory'}.{_notes(error)}", FAILED)
    return 0


def _about_strays(words: list[str], strays: list[str], sets: bool) -> str:
    key, _, value = strays[0].removeprefix("--").partition("=")
    if not (sets and strays[0].startswith("--")):
        return f"unrecognized arguments: {' '.join(strays)}"
    value = value or next(iter(words[words.index(strays[0]) + 1 :]), "VALUE")
    return f"there is no option --{key}. For a key of the scenario, use --set {key}={value}"


def _notes(error: BaseException) -> str:
    """A study that fails adds whether it can be resumed."""
    return "".join(f" {note}" for note in getattr(error, "__notes__", ()))


def _fail(message: str, status: int) -> int:
    print(printable(message), file=sys.stderr)
    return status
