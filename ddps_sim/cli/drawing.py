"""The command `report`, which draws saved results again."""

import shlex
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from rich.console import Console

from ddps_sim.api.results import Results
from ddps_sim.core.errors import InputError, listing, located
from ddps_sim.core.parts import choose
from ddps_sim.report import columns, exports, selection, sweeps, tables
from ddps_sim.report.comparison import comparison_grids
from ddps_sim.report.map_files import FIGURES, TABLES, map_files
from ddps_sim.report.page import page
from ddps_sim.report.renaming import checked_labels
from ddps_sim.report.terminal.limit import show_limits
from ddps_sim.report.terminal.report import show_report
from ddps_sim.report.terminal.screen import Screen
from ddps_sim.report.view import View
from ddps_sim.results.folder import save_files
from ddps_sim.results.records import StudyRecord
from ddps_sim.results.saved import holds_a_map, read_map

SWEEP_COLUMNS = 6  # in an exported table. A wider sweep is given in parts
MOST_FILES_NAMED = 30  # in the line that says what was written


def report(arguments: Namespace) -> None:
    given = Path(arguments.folder)
    _refuse_a_scenario(given)
    if holds_a_map(given):
        _report_of_a_map(given, arguments)
    else:
        _report_of_a_study(given, arguments)


def _report_of_a_map(path: Path, arguments: Namespace) -> None:
    for option in ("run", "show", "panels", "x_axis"):
        if getattr(arguments, option):
            cause = f"--{option.replace('_', '-')} is for the curves of a study, and this is a map"
            raise InputError(cause, "Leave it out.", str(path))
    data = read_map(path)
    view = View(labels=dict(arguments.label), y_limits=arguments.y_limits)
    files = map_files(data, view, arguments.format or (*FIGURES, *TABLES))
    out = Path(arguments.out or (path if path.is_dir() else path.parent))
    save_files(out, files)
    show_limits(data, Screen())
    _say_what_was_written(files, out)


def _say_what_was_written(files: Iterable[str], out: Path) -> None:
    words = f"\nWrote {listing(files, most=MOST_FILES_NAMED)} in {out}"
    Screen(Console(stderr=True)).line(words, "dim")


def _report_of_a_study(given: Path, arguments: Namespace) -> None:
    from ddps_sim.report.figures.figures import render_figures

    data = Results.load(given).record
    folder = given if given.is_dir() else given.parent
    out = Path(arguments.out or folder)
    formats = arguments.format or [*FIGURES, *TABLES]
    view = _view(arguments, data)
    with located(place="--show"):
        column = arguments.show and choose(arguments.show, columns.titles(data), "column")
    if view.x_axis:
        data.scenario.report.x_axis = arguments.x_axis

    notes: list[str] = []
    files: dict[str, str | bytes] = {"report.html": page.render_page(data)}
    figure_formats = [ending for ending in formats if ending in FIGURES]
    files |= render_figures(data, figure_formats, view, column or data.measure, notes)
    grids = comparison_grids(data, column, view.labels)
    for grid in tables.all_grids(data, tables.without_losers(data)):
        grids.append(grid.renamed(view.labels))
    for sweep in sweeps.sweeps(data):
        grids += sweeps.sweep_grid(sweep).renamed(view.labels).in_parts(SWEEP_COLUMNS)
    for ending in TABLES:
        if ending in formats:
            files[f"table.{ending}"] = exports.as_file(grids, ending)
    save_files(out, files)

    show_report(data, Screen())
    aside = Screen(Console(stderr=True))
    for note in notes:
        aside.line(f"note: {note}", "yellow")
    _say_what_was_written(files, out)


def _view(arguments: Namespace, data: StudyRecord) -> View:
    with located(place="--run"):
        runs = selection.named(data, arguments.run)
    with located(place="--label"):
        labels = checked_labels(dict(arguments.label), runs, data)
    return View(runs, labels, arguments.y_limits, arguments.x_axis, arguments.panels)


def _refuse_a_scenario(given: Path) -> None:
    if given.suffix.lower() != ".toml":
        return
    saved = Path("reports", study_name(given))
    mend = f"Use `ddps-sim report {shlex.quote(str(saved))}`."
    if not (saved / "results.json").is_file():
        mend = f"Run `ddps-sim {shlex.quote(str(given))}` first. {mend}"
    raise InputError("it is a scenario, and report draws the results of one", mend, str(given))


def study_name(path: Path) -> str:
    """That of its folder under reports/."""
    if path.is_dir() or path.suffix.lower() == ".json":
        folder = path if path.is_dir() else path.parent
        return f"{folder.resolve().name}-again"
    return path.stem.strip(".") or "run"
