"""The report in the terminal. It fits 80 columns."""

import numpy as np
from rich.padding import Padding

from ddps_sim.report import curves, searches, setup, sweeps, tables
from ddps_sim.report.terminal.screen import VERDICT_STYLES, Screen
from ddps_sim.report.terminal.text_plot import Line, text_plot
from ddps_sim.results.command_records import CheckRecord
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.trial_records import FINE

MARKS = "o+x*#@%="
STYLES = ["", "cyan", "red", "green", "magenta", "blue", "yellow", "bright_black"]
SWEEP_COLUMNS = 5  # a wider sweep is shown in parts
BESIDE_A_NAME = 26  # characters of a legend's row that are kept for its indent, mark and note


def show_report(data: StudyRecord, screen: Screen, with_evidence: bool = False) -> None:
    show_setup(data, screen)
    runs = tables.featured(data)
    for grid in tables.comparison(data, runs):
        screen.grid(grid)
        if grid.key:
            screen.say(grid.key, "dim")
    for sweep in sweeps.sweeps(data):
        for grid in sweeps.sweep_grids(sweep, SWEEP_COLUMNS):
            screen.grid(grid)
    for grid in searches.patterns(data):
        screen.grid(grid)
    _plots(data, screen)
    screen.heading("What happened")
    for run in tables.explained(data):
        _what_happened(run, screen, with_evidence)
    for run in data.runs:
        for grid in tables.experiments(run, data.shortfall):
            screen.grid(grid)


def show_setup(data: StudyRecord | CheckRecord, screen: Screen) -> None:
    screen.say(data.scenario.name, "bold underline")
    screen.pairs(setup.setup(data))
    if choices := setup.automatic_choices(data):
        screen.heading("Chosen automatically")
        screen.pairs(choices)


def _plots(data: StudyRecord, screen: Screen) -> None:
    runs = curves.plotted(data, len(MARKS) - 1)

    def lines(heights: list[list[float | None]]) -> list[Line]:
        return [
            Line(
                tables.shortened(screen.safe(run.name), screen.width - BESIDE_A_NAME),
                np.array(run.curves.round[1:]),
                curves.floats(y),
                mark,
                style,
                curves.stalls(run),
            )
            for run, y, mark, style in zip(runs, heights, MARKS, STYLES, strict=False)
        ]

    measure = data.measure
    some = f" ({len(runs)} of {len(data.runs)} runs)" if len(runs) < len(data.runs) else ""
    screen.heading(f"{measure.capitalize()} by round{some}")
    heights = [curves.band(run, measure).median[1:] for run in runs]
    linear = data.scenario.report.x_axis == "linear"
    screen.drawing(text_plot(lines(heights), screen.width, linear))
    if data.has_rates:
        rounds, bound = curves.envelope(runs)
        envelope = Line(screen.safe("c ln k/√k"), rounds, curves.floats(bound.tolist()), ".", "dim")
        screen.heading("Best objective gap so far")
        best = lines([run.rate.best_gap for run in runs])
        screen.drawing(text_plot([*best, envelope], screen.width))


def _what_happened(run: RunRecord, screen: Screen, with_evidence: bool) -> None:
    """What happened and why, and then what helps if anything is needed."""
    name = screen.text(f"{run.name}: ", f"bold {VERDICT_STYLES[run.verdict]}")
    summary = screen.text(run.summary, "not bold default")
    screen.console.print(name + summary, width=screen.width)

    lines = [(warning, "yellow") for warning in (run.warnings if run.best else [])]
    if with_evidence:
        lines += [(evidence, "dim") for evidence in run.evidence]
    if run.verdict not in FINE or run.causes:
        lines.append((run.advice, ""))
    for words, style in lines:
        indented = Padding(screen.text(words, style), (0, 0, 0, 2), expand=False)
        screen.console.print(indented, width=screen.width)
