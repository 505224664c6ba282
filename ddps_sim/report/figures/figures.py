"""The figures of a study: one for `Results.plot`, or all of them for `report`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ddps_sim.core.columns import HELD_OUT, OBJECTIVE_VALUE
from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.parts import choose
from ddps_sim.report import columns, labels
from ddps_sim.report.charts import agents, bounds, curves
from ddps_sim.report.charts.description import look
from ddps_sim.report.charts.sweeps import sweep_chart
from ddps_sim.report.figures import drawing
from ddps_sim.report.figures.drawing import PRINT_DPI, as_text, figure_of, rendered, styled
from ddps_sim.report.sweeps import sweeps
from ddps_sim.report.tables import contenders
from ddps_sim.report.view import View
from ddps_sim.results.records import RunRecord, StudyRecord

MOST_CURVES = 8  # in one panel, unless the user chooses the runs
AGENTS_HEIGHT = 1.25  # inches, of each panel of the agents' curves
AGENTS_MARGIN = 0.4  # inches, added to the height of those panels
PATHS_MARGIN = 0.2  # inches, added to the height of the agents' paths
LONGEST_TITLE = 26  # characters, over a panel of paths
AGENT_TITLES = {  # as in the paper
    "residual": r"$\|x_i - x^*\|\,/\,\|x_i^0 - x^*\|$",
    "disagreement": r"$\|x_i - \bar z\|$",
    "surplus": r"$\|y_i\|$",
}


def draw(data: StudyRecord, what: str, along: str, view: View) -> Figure:
    known = (*columns.ERRORS, *columns.SCORES, *columns.titles(data))
    what = choose(what, (*known, "agents", "rates", "paths", "sweep"), "figure")
    along = choose(along, columns.ALONG, "axis")
    if figure := _figure(data, what, along, view):
        return figure
    raise InputError(f'these results have nothing to draw as "{what}"', "See docs/python.md.")


def _figure(data: StudyRecord, what: str, along: str, view: View) -> Figure | None:
    if what in columns.titles(data):
        panels = curves.panels_in(data, view, MOST_CURVES)
        chart = curves.chart_of(panels, data, what, along, view)
        return figure_of(chart) if chart else None
    (shown,) = curves.panels_in(data, replace(view, panels=False), MOST_CURVES).values()
    if what == "agents":
        return _agents(shown[0])
    if what == "rates" and data.optimum:
        chart = curves.rates_chart(shown, data, view)
        return figure_of(chart) if chart else None
    if what == "paths":
        return _paths([each.run for each in shown if agents.has_paths(each.run)], data, view)
    for sweep in sweeps(data) if what == "sweep" else ():
        if not view.runs or any(view.runs[0] is run for row in sweep.cells for run in row):
            return figure_of(sweep_chart(sweep, view))
    return None


def render_figures(
    data: StudyRecord,
    formats: list[str],
    view: View,
    column: str,
    notes: list[str],
    dpi: int = PRINT_DPI,
) -> dict[str, bytes]:
    """By file name. Files are numbered, never named after a run. The main ones show `column`."""
    if not formats:
        return {}
    files = {}
    for name, figure in _figures(data, view, column, notes):
        for ending in formats if figure else ():
            files[f"{name}.{ending}"] = rendered(figure, ending, dpi)
    return files


def _figures(
    data: StudyRecord, view: View, column: str, notes: list[str]
) -> Iterator[tuple[str, Any]]:
    """A figure is None if the results have nothing for it."""
    panels = curves.panels_in(data, view, MOST_CURVES)
    shown = {each.run.name for panel in panels.values() for each in panel}
    left_out = [run.name for run in contenders(data)[1:] if run.name not in shown]
    if left_out and not view.runs:
        notes.append(f"The curves leave out {listing(left_out)}. Choose runs with --run NAME.")
    for along in columns.ALONG:
        yield f"convergence-{along}", _figure(data, column, along, view)
    unlimited = replace(view, y_limits=None)  # the limits are for that column alone
    for name in (*HELD_OUT.values(), OBJECTIVE_VALUE):
        yield name, _figure(data, name, "round", unlimited)
    for run in view.runs or data.runs[:1]:
        place = next(at for at, other in enumerate(data.runs) if other is run)
        if not run.agents:
            notes.append(f'Each agent\'s curves were not kept for "{run.name}". Run it by itself.')
        name = f"agents-{place}" if place else "agents"
        yield name, _figure(data, "agents", "round", replace(view, runs=[run]))
    if data.has_rates:
        yield "rates", _figure(data, "rates", "round", unlimited)
    yield "paths", _figure(data, "paths", "round", view)
    for number, sweep in enumerate(sweeps(data), start=1):
        own = view if sweep.measure == column else unlimited
        yield f"sweep-{number}", figure_of(sweep_chart(sweep, own))


@styled()
def _agents(shown: curves.Shown) -> Figure | None:
    charts = agents.curve_charts(shown.run)
    if not charts:
        return None
    figure = drawing.blank(drawing.WIDTH, AGENTS_MARGIN + AGENTS_HEIGHT * len(charts))
    panels = figure.subplots(len(charts), sharex=True, squeeze=False).ravel()
    for axes, (key, chart) in zip(panels, charts.items(), strict=True):
        solid = [replace(each, look=each.look._replace(dashes=())) for each in chart.series]
        drawing.draw_panel(axes, solid, chart.x, chart.y)
        for line in axes.lines:
            line.set_linewidth(0.6)
        axes.set(ylabel=AGENT_TITLES[key])
    signs = "".join(f"; triangle: {words}" for words in next(iter(charts.values())).meanings)
    panels[0].set_title(as_text(shown.label))
    panels[-1].set_xlabel(f"round (one line an agent{signs})")
    return figure


@styled()
def _paths(runs: list[RunRecord], data: StudyRecord, view: View) -> Figure | None:
    if not runs:
        return None
    across = min(len(runs), 2)
    rows = (len(runs) + 1) // 2
    figure = drawing.blank(drawing.WIDTH, drawing.WIDTH / across * rows + PATHS_MARGIN)
    x, y = agents.plane(runs, data)
    far = bounds.FAR_ABOVE * (x.high - x.low + abs(x.low - y.low))  # Matplotlib fails at 1e300
    titles = labels.labels_of(runs, data, view.labels, LONGEST_TITLE)
    for index, (run, title) in enumerate(zip(runs, titles, strict=True), start=1):
        if not bounds.ends_in_bounds(run):
            title += f"\n({bounds.why_it_leaves(run)})"
        axes = figure.add_subplot(rows, across, index, aspect="equal", title=as_text(title))
        axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high))
        if outline := data.setup.outline:
            axes.fill(*np.transpose(outline), facecolor="0.94", edgecolor="0.5", linewidth=0.7)
        for agent, path in enumerate(agents.paths_of(run), start=1):
            near = np.clip(path, x.low - far, x.high + far)
            axes.plot(*near, "o-", color=look(agent).colour, lw=0.6, markersize=3, markevery=[-1])
        if data.optimum:
            star: Any = {"color": "#F0E442", "markeredgecolor": "k", "markeredgewidth": 0.5}
            axes.plot(*data.optimum.x, "*", markersize=9, **star)
    caption = f"Each agent's path. Dots: where they end.{_about_the_star(data)}"
    figure.supxlabel(caption, fontsize=7)
    return figure


def _about_the_star(data: StudyRecord) -> str:
    if not data.optimum:
        return ""
    moves = any(run.replay and run.replay.frames and run.replay.frames.optimum for run in data.runs)
    return "\nStar: where the moving optimum began." if moves else " Star: the optimum."
