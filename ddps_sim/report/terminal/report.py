"""The report in the terminal. It fits 80 columns."""

import numpy as np
from rich.padding import Padding

from ddps_sim.report import curves, searches, setup, sweeps, tables
from ddps_sim.report.terminal.screen import VERDICT_STYLES, Screen
from ddps_sim.report.terminal.text_plot import Line, text_plot
from ddps_sim.results.command_records import CheckRecord
from ddps_sim.results.records import RunRecord, StudyRecord

MARKS = "o+x*#@%="
STYLES = ["", "cyan", "red", "green", "magenta", "blue", "yellow", "bright_black"]


def show_report(data: StudyRecord, screen: Screen) -> None:
    show_setup(data, screen)
    runs = tables.featured(data)
    for grid in tables.comparison(data, runs):
        screen.grid(grid)
        if grid.key:
            screen.say(grid.key, "dim")
    for sweep in sweeps.sweeps(data):
        for grid in sweeps.sweep_grids(sweep, most_columns=5):
            screen.grid(grid)
    for grid in searches.patterns(data):
        screen.grid(grid)
    _plots(data, screen)
    screen.heading("What happened")
    for run in tables.explained(data):
        _explain(run, screen)
    for grid in (grid for run in data.runs for grid in tables.experiments(run)):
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
                tables.shortened(screen.safe(run.name), screen.width - 26),
                np.array(run.curves.round[1:]),
                curves.floats(y),
                mark,
                style,
                curves.stalls(run),
            )
            for run, y, mark, style in zip(runs, heights, MARKS, STYLES, strict=False)
        ]

    measure = curves.measure(data)
    some = f" ({len(runs)} of {len(data.runs)} runs)" if len(runs) < len(data.runs) else ""
    screen.heading(f"{measure.capitalize()} by round{some}")
    heights = [getattr(run.curves, measure).median[1:] for run in runs]
    screen.drawing(text_plot(lines(heights), screen.width, data.scenario.report.x_axis == "linear"))
    if data.scenario.report.rates:
        rounds, bound = curves.envelope(runs)
        envelope = Line(screen.safe("c ln k/√k"), rounds, curves.floats(bound.tolist()), ".", "dim")
        screen.heading("Best objective gap so far")
        best = lines([run.rate.best_gap for run in runs])
        screen.drawing(text_plot([*best, envelope], screen.width))


def _explain(run: RunRecord, screen: Screen) -> None:
    """A run that went well needs one sentence. Any other gets its evidence and its mend."""
    screen.console.print(
        screen.text(f"{run.name}: ", f"bold {VERDICT_STYLES[run.verdict]}").copy()
        + screen.text(run.summary, "not bold default"),
        width=screen.width,
    )
    lines = [(line, "dim") for line in run.evidence] + [(run.advice, "")]
    if run.best:
        lines[:0] = [(warning, "yellow") for warning in run.warnings]
    clean = run.verdicts["converging"] == len(run.trials)
    partial = any(trial.agents_left_out for trial in run.trials)
    if clean and not partial and not (run.best and run.warnings):
        return
    for words, style in lines[:-1] if clean else lines:
        screen.console.print(
            Padding(screen.text(words, style), (0, 0, 0, 2), expand=False), width=screen.width
        )
