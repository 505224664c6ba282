"""The report in the terminal. It fits 80 columns."""

from rich.padding import Padding

from ddps_sim.report import searches, setup, sweeps, tables
from ddps_sim.report.charts import curves
from ddps_sim.report.comparison import comparison_grids
from ddps_sim.report.terminal.screen import VERDICT_STYLES, Screen
from ddps_sim.report.view import View
from ddps_sim.results.command_records import CheckRecord
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.trial_records import FINE

MOST_CURVES = 7  # in a plot, besides the winners of a tuning
SWEEP_COLUMNS = 5  # a wider sweep is shown in parts
BESIDE_THE_CELLS = 18  # characters of a row of a comparison that are kept for the method


def show_report(data: StudyRecord, screen: Screen, with_evidence: bool = False) -> None:
    show_setup(data, screen)
    runs = tables.featured(data)
    for grid in tables.all_grids(data, runs):
        screen.grid(grid)
        if grid.key:
            screen.say(grid.key, "dim")
    for sweep in sweeps.sweeps(data):
        for grid in sweeps.sweep_grid(sweep).in_parts(SWEEP_COLUMNS):
            screen.grid(grid)
    for whole in comparison_grids(data, is_brief=True):
        widest = max(len(cell) for row in whole.rows for cell in row[1:])
        for grid in whole.in_parts(max(1, (screen.width - BESIDE_THE_CELLS) // (widest + 2))):
            screen.grid(grid)
    for grid in searches.patterns(data):
        screen.grid(grid)
    _plots(data, screen)
    screen.heading("What happened")
    explained = tables.explained(data)
    for run in explained:
        _what_happened(run, screen, with_evidence)
    if len(explained) < len(tables.contenders(data)):
        screen.say(
            "Only the first swept run with each verdict is explained here. results.json has all.",
            "dim",
        )
    for run in data.runs:
        for grid in tables.experiments(run, data.shortfall):
            screen.grid(grid)
    if data.worst:
        screen.heading("The worst case")
        screen.say(data.worst)


def show_setup(data: StudyRecord | CheckRecord, screen: Screen) -> None:
    screen.say(data.scenario.name, "bold underline")
    screen.pairs(setup.setup(data))
    if choices := setup.automatic_choices(data):
        screen.heading("Chosen automatically")
        screen.pairs(choices)


def _plots(data: StudyRecord, screen: Screen) -> None:
    panels = curves.panels_in(data, View(), MOST_CURVES)
    if chart := curves.chart_of(panels, data, data.measure, "round", View()):
        shown = len({each.run.name for panel in panels.values() for each in panel})
        some = f" ({shown} of {len(data.runs)} runs)" if shown < len(data.runs) else ""
        screen.heading(f"{data.measure.capitalize()} by round{some}")
        screen.chart(chart)
    (shown_alone,) = curves.panels_in(data, View(panels=False), MOST_CURVES).values()
    if data.has_rates and (chart := curves.rates_chart(shown_alone, data, View())):
        screen.heading("Best objective gap so far")
        screen.chart(chart)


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
