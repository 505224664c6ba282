"""The options of each command, and their help."""

from argparse import ArgumentParser, BooleanOptionalAction, RawDescriptionHelpFormatter
from typing import NoReturn

from ddps_sim import __version__
from ddps_sim.core.errors import InputError

PORT = 8750  # of the live page, unless --port gives another
OTHER_COMMANDS = """\
other commands, each with its own --help:
  check SCENARIO   analyse a scenario with only short test runs
  limit SCENARIO   find how much of something a run can take, or map that
  worst SCENARIO   search for the drops, or the place of a fault, that hurt a run most
  play [SCENARIO]  open a live page, with a guided tour
  list             show every kind of fault, algorithm, problem and set
  example [NAME]   write an example scenario here, or list them
  report DIR       draw saved results again, and export figures and tables
  schema           print the JSON Schema of a scenario
"""


class Parser(ArgumentParser):
    """A parser whose complaints are reported like any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(message, f"See {self.prog} --help.")


def build_parsers() -> dict[str, Parser]:
    """By the name of the command."""
    return {
        "run": _run(),
        "check": _check(),
        "limit": _limit(),
        "worst": _worst(),
        "play": _play(),
        "list": _list(),
        "example": _example(),
        "report": _report(),
        "schema": _schema(),
    }


def _run() -> Parser:
    parser = Parser(
        "ddps-sim",
        description="See what delay, loss and crashes do to distributed optimisation.",
        epilog=OTHER_COMMANDS,
        formatter_class=RawDescriptionHelpFormatter,
    )
    _add_scenario(parser)
    _add_workers(parser)
    _add_engine(parser)
    parser.add_argument(
        "--out", metavar="DIR", help="where results go (default: reports/<scenario>/)"
    )
    parser.add_argument("--trace", metavar="FILE", help="stream every event as JSON Lines")
    parser.add_argument(
        "--explain",
        action="store_true",
        help="print the evidence, try every remedy, and find the links that matter",
    )
    parser.add_argument("--resume", action="store_true", help="go on with an interrupted study")
    parser.add_argument("--version", action="version", version=f"ddps-sim {__version__}")
    return parser


def _check() -> Parser:
    parser = Parser("ddps-sim check", description="Analyse a scenario with short test runs.")
    _add_scenario(parser)
    return parser


def _limit() -> Parser:
    description = (
        "Find the values of a key at which a run stops working. The runs of a sweep make a map."
    )
    parser = Parser("ddps-sim limit", description=description)
    _add_scenario(parser)
    _add_workers(parser)
    _add_engine(parser)
    _add_search(parser)
    parser.add_argument(
        "--run",
        metavar="NAME",
        action="append",
        default=[],
        help="a run or a sweep; repeat it for more (default: all)",
    )
    parser.add_argument("--vary", metavar="KEY", required=True, help="as in a sweep: faults.0.rate")
    parser.add_argument(
        "--between",
        nargs=2,
        metavar=("LOW", "HIGH"),
        required=True,
        help="such as 0 0.5, or 1ms 1s",
    )
    parser.add_argument(
        "--until",
        choices=("tolerance", "unstable"),
        default="tolerance",
        help="it misses the tolerance, or a small disturbance grows (default: tolerance)",
    )
    parser.add_argument("--out", metavar="DIR", help="also save results, a page and figures here")
    parser.add_argument("--resume", action="store_true", help="keep the runs that were finished")
    return parser


def _worst() -> Parser:
    parser = Parser("ddps-sim worst", description="Search for the faults that hurt a run most.")
    _add_scenario(parser)
    _add_workers(parser)
    _add_search(parser)
    parser.add_argument("--run", metavar="NAME", help="the run, if the scenario has several")
    parser.add_argument(
        "--place", metavar="N", type=int, help="move the run's fault N, from 0, in place of drops"
    )
    parser.add_argument(
        "--out", metavar="DIR", help="where results go (default: reports/<scenario>-worst/)"
    )
    parser.add_argument(
        "--resume", action="store_true", help="keep a search that had ended before an interruption"
    )
    return parser


def _play() -> Parser:
    description = "Open a live page on which faults can be changed as the run plays."
    parser = Parser("ddps-sim play", description=description)
    _add_plugins(parser)
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        nargs="?",
        help="a TOML file, a saved results.json or an example's name (default: a guided tour)",
    )
    parser.add_argument(
        "--set", metavar="KEY=VALUE", action="append", default=[], help="override a key"
    )
    parser.add_argument(
        "--port", metavar="N", type=int, default=PORT, help=f"0 picks a free one (default: {PORT})"
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--export", metavar="FILE", help="write the page as one HTML file that needs no server"
    )
    return parser


def _list() -> Parser:
    parser = Parser("ddps-sim list", description="Show every kind with its keys.")
    _add_plugins(parser)
    parser.add_argument(
        "topic", metavar="TOPIC", nargs="?", help="a family, kind or table: faults, loss, network"
    )
    return parser


def _example() -> Parser:
    description = "Write an example scenario here, never over an existing file."
    parser = Parser("ddps-sim example", description=description)
    parser.add_argument("name", metavar="NAME", nargs="?", help="leave it out to list them")
    return parser


def _report() -> Parser:
    description = "Draw saved results again, and export figures and tables."
    parser = Parser("ddps-sim report", description=description)
    parser.add_argument("folder", metavar="DIR", help="a folder with results.json or map.json")
    parser.add_argument(
        "--out", metavar="DIR", help="where exports go (default: beside the results)"
    )
    parser.add_argument(
        "--format",
        action="append",
        choices=("pdf", "svg", "png", "md", "tex"),
        help="export only this; repeat it for more (default: all)",
    )
    parser.add_argument(
        "--x-axis", choices=("log", "linear"), help="of the curves (default: as in the scenario)"
    )
    parser.add_argument(
        "--run",
        metavar="NAME",
        action="append",
        default=[],
        help="draw this run, and each of its agents; repeat it for more",
    )
    parser.add_argument(
        "--show", metavar="COLUMN", help="a column of the history, in place of the residual"
    )
    parser.add_argument(
        "--panels",
        action=BooleanOptionalAction,
        help="a panel for each [[run]] (default: if methods are compared under faults)",
    )
    parser.add_argument(
        "--label",
        nargs=2,
        metavar=("OLD", "NEW"),
        action="append",
        default=[],
        help="other words for a run, a method, a panel or an axis; repeat it for more",
    )
    parser.add_argument(
        "--y-limits", nargs=2, type=float, metavar=("LOW", "HIGH"), help="of the curves"
    )
    return parser


def _schema() -> Parser:
    parser = Parser("ddps-sim schema", description="Print the JSON Schema of a scenario.")
    _add_plugins(parser)
    return parser


def _add_plugins(parser: Parser) -> None:
    parser.add_argument(
        "--plugin",
        metavar="FILE",
        action="append",
        default=[],
        help="a Python file that adds kinds",
    )


def _add_scenario(parser: Parser) -> None:
    _add_plugins(parser)
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML file, or a saved results.json to run again"
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a key: run.0.faults.0.rate=0.3",
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of the report")


def _add_workers(parser: Parser) -> None:
    parser.add_argument("--jobs", metavar="N", type=int, default=1, help="use N local processes")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")


def _add_engine(parser: Parser) -> None:
    parser.add_argument(
        "--engine",
        choices=("auto", "simpy", "array"),
        default="auto",
        help="what makes the timeline (default: auto)",
    )


def _add_search(parser: Parser) -> None:
    parser.add_argument(
        "--drops",
        metavar="RATE",
        help="search patterns that drop up to this share of messages: 20%%, or same as the run",
    )
    parser.add_argument(
        "--in-a-row",
        metavar="N",
        type=int,
        help="the most that a link may drop one after another (default: 4)",
    )
    parser.add_argument(
        "--longest-period",
        metavar="N",
        type=int,
        help="the most rounds before a pattern repeats (default: 12)",
    )
    parser.add_argument(
        "--seed", metavar="N", type=int, help="of the search alone (default: the scenario's)"
    )
    parser.add_argument(
        "--effort", metavar="X", type=float, default=1.0, help="try X times as many (default: 1)"
    )
