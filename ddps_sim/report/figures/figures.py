"""Figures for papers: one column wide, and legible in grey or to colour-blind readers."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import patheffects
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ddps_sim.core.columns import HELD_OUT, OBJECTIVE_VALUE
from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.parts import choose
from ddps_sim.report import curves, labels
from ddps_sim.report.sweeps import MARKS, MARKS_KEY, Sweep, sweeps
from ddps_sim.report.tables import contenders, shortened
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.replay_records import AgentCurves

WIDTH = 3.5  # inches: a column of a two-column journal
HEIGHT = 2.3  # inches, without the legend
HEAT_MAP_HEIGHT = 2.8  # inches
PANEL_HEIGHT = 1.25  # inches, of each panel of the agents' curves
PANELS_MARGIN = 0.4  # inches, added to the height of those panels
PATHS_MARGIN = 0.2  # inches, added to the height of the agents' paths
LEGEND_ROW = 0.15  # inches
PRINT_DPI = 300  # dots an inch, in an exported file
NOTEBOOK_DPI = 160  # dots an inch, in a notebook
MOST_CURVES = 8  # in one figure, unless the user chooses the runs
MOST_SWEEP_CURVES = 5  # a sweep with more columns is drawn as a heat map
MOST_TICKS = 13  # on an axis of a heat map
LONGEST_LABEL = 48  # characters
LONGEST_TITLE = 30  # characters, over a panel of paths
SHORT_LABEL = 24  # characters. A legend with no longer label has two columns
LEAST_FLOOR = 1e-6  # a predicted floor is drawn only above this
MARKERS = "osD^vPX"
STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "grid.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.hashsalt": "ddps-sim",  # so that the same results give the same file
}
_METADATA: Any = {  # with no date, and with a mark by which the files are known to be ours
    "pdf": {"CreationDate": None, "Creator": "ddps-sim"},
    "svg": {"Date": None, "Creator": "ddps-sim"},
    "png": {"Software": "ddps-sim"},
}


class Chart(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=NOTEBOOK_DPI)


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about empty log axes, and glyphs that a font lacks
        yield


def rendered(figure: Figure, ending: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=ending, dpi=dpi, metadata=_METADATA[ending])
    return buffer.getvalue()


def render_figures(
    data: StudyRecord,
    formats: list[str],
    runs: list[RunRecord],
    notes: list[str],
    dpi: int = PRINT_DPI,
) -> dict[str, bytes]:
    """By file name. Files are numbered, never named after a run."""
    if not formats:
        return {}
    files = {}
    with styled():
        for name, figure in _figures(data, runs, notes):
            for ending in formats:
                files[f"{name}.{ending}"] = rendered(figure, ending, dpi)
    return files


def draw(data: StudyRecord, what: str, runs: list[RunRecord], along: str) -> Figure:
    """One figure, for `Results.plot`."""
    what = choose(
        what,
        (*curves.MEASURES, *curves.measures(data), "agents", "rates", "paths", "sweep"),
        "figure",
    )
    shown = runs or curves.plotted(data, MOST_CURVES)
    along = choose(along, curves.AXES, "axis")
    with styled():
        if what in curves.measures(data):
            if drawn := _having(shown, what, along):
                return _convergence(data, drawn, what, along, chosen=bool(runs))
        elif what == "agents":
            if shown[0].agents:
                return _agents(shown[0].agents, labels.run_in_words(shown[0], data))
        elif what == "rates" and data.optimum:
            return _rates(data, shown)
        elif what == "paths":
            if flat := _in_two_dimensions(shown):
                return _paths(data, flat)
        elif what == "sweep":
            for sweep in sweeps(data):
                if not runs or any(runs[0] is run for row in sweep.cells for run in row):
                    return _sweep(sweep)
    raise InputError(f'these results have nothing to draw as "{what}"', "See docs/python.md.")


def _figures(
    data: StudyRecord, chosen: list[RunRecord], notes: list[str]
) -> Iterator[tuple[str, Figure]]:
    runs = chosen or curves.plotted(data, MOST_CURVES)
    left_out = [run.name for run in data.runs if not any(run is shown for shown in runs)]
    if left_out and not chosen:
        notes.append(f"The curves leave out {listing(left_out)}. Choose runs with --run NAME.")
    charts = {f"convergence-{along}": (data.measure, along) for along in curves.AXES}
    charts |= {name: (name, "round") for name in (*HELD_OUT.values(), OBJECTIVE_VALUE)}
    for name, (measure, along) in charts.items():
        if drawn := _having(runs, measure, along):
            yield name, _convergence(data, drawn, measure, along, chosen=bool(chosen))
    for run in chosen or data.runs[:1]:
        place = next(at for at, other in enumerate(data.runs) if other is run)
        if run.agents:
            name = f"agents-{place}" if place else "agents"
            yield name, _agents(run.agents, labels.run_in_words(run, data))
        else:
            notes.append(f'Each agent\'s curves were not kept for "{run.name}". Run it by itself.')
    if data.has_rates:
        yield "rates", _rates(data, runs)
    if flat := _in_two_dimensions(runs):
        yield "paths", _paths(data, flat)
    for number, sweep in enumerate(sweeps(data), start=1):
        yield f"sweep-{number}", _sweep(sweep)


def _having(runs: list[RunRecord], measure: str, along: str) -> list[RunRecord]:
    return [run for run in runs if run.curves.band(measure) and getattr(run.curves, along)]


def _in_two_dimensions(runs: list[RunRecord]) -> list[RunRecord]:
    return [run for run in runs if run.agents and run.agents.x1 and not run.optimum]


def _sweep(sweep: Sweep) -> Figure:
    if len(sweep.columns) > MOST_SWEEP_CURVES:
        return _heat_map(sweep)
    return _sweep_curves(sweep)


def _text(value: object) -> str:
    """Matplotlib reads $...$ as mathematics, and hides a label that starts with _."""
    one_line = " ".join(str(value).split())
    text = shortened(one_line, LONGEST_LABEL).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _look(place: int) -> dict[str, Any]:
    colour, dashes = labels.look(place)
    return {"color": colour or "k", "linestyle": (0, dashes) if dashes else "-"}


def _blank(height: float = HEIGHT) -> tuple[Figure, Any]:
    figure = Chart((WIDTH, height), layout="constrained")
    return figure, figure.subplots()


def _with_legend(figure: Figure, axes: Any) -> Figure:
    """Under the axes, where it hides no curve. The figure grows to make room."""
    handles, names = axes.get_legend_handles_labels()
    columns = 2 if max(map(len, names)) <= SHORT_LABEL else 1
    rows = np.ceil(len(names) / columns)
    figure.set_figheight(figure.get_figheight() + LEGEND_ROW * rows)
    figure.legend(handles, names, loc="outside lower center", ncols=columns, handlelength=2.6)
    return figure


def _convergence(
    data: StudyRecord, runs: list[RunRecord], measure: str, along: str, chosen: bool
) -> Figure:
    figure, axes = _blank()
    signs: dict[str, dict[str, Any]] = {}  # the style of each that is used, by its meaning
    for index, run in enumerate(runs):
        look = _look(index)
        colour = look["color"]
        if along == "round":
            x = curves.floats(run.curves.round)
        else:
            x = curves.floats(getattr(run.curves, along).median)
        band = curves.band(run, measure)
        y = curves.floats(band.median)
        axes.plot(x, y, label=_text(labels.run_in_words(run, data)), **look)
        if band.low and band.high:
            low = curves.floats(band.low)
            high = curves.floats(band.high)
            axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        signs |= _draw_signs(axes, run, measure, x, y, colour)
    for meaning, style in signs.items():
        axes.plot([], [], color="0.4", label=meaning, **style)  # for the legend alone
    total = len(contenders(data))
    if not chosen and len(runs) < total:
        axes.set_title(f"{len(runs)} of {total} runs, from the best to the worst", size=7)
    axes.set(xlabel=curves.AXES[along], xscale=data.scenario.report.x_axis)
    axes.set(
        ylabel=curves.measures(data)[measure], yscale="linear" if "held-out" in measure else "log"
    )
    return _with_legend(figure, axes)


def _draw_signs(
    axes: Any, run: RunRecord, measure: str, x: np.ndarray, y: np.ndarray, colour: str
) -> dict[str, dict[str, Any]]:
    """Mark a curve's floor, stall and faults. Give the style of each sign used, by its meaning."""
    signs: dict[str, dict[str, Any]] = {}
    if measure == "residual" and (run.predicted_residual or 0) > LEAST_FLOOR:
        style = {"linestyle": ":", "linewidth": 0.9}
        axes.axhline(run.predicted_residual, color=colour, **style)
        signs["predicted floor"] = style
    visible = np.flatnonzero(np.isfinite(x + y))
    if curves.stalls(run) and len(visible):  # or other curves would hide it
        style = {"linestyle": "", "marker": "X", "markersize": 7}
        end = visible[-1]
        axes.plot(x[end], y[end], color=colour, markeredgecolor="w", zorder=5, **style)
        signs["the run stalls"] = style
    if run.marks:
        style = {"linestyle": "", "marker": "v", "markersize": 4}
        rounds = [mark.round for mark in run.marks]
        marks_x = np.interp(rounds, run.curves.round, x)
        marks_y = np.interp(rounds, run.curves.round, y)
        axes.plot(marks_x, marks_y, color=colour, **style)
        signs["a fault begins or ends"] = style
    return signs


def _agents(agents: AgentCurves, name: str) -> Figure:
    """The paper's Fig. 2."""
    titles = {
        "residual": r"$\|x_i - x^*\|\,/\,\|x_i^0 - x^*\|$",
        "disagreement": r"$\|x_i - \bar z\|$",
        "surplus": r"$\|y_i\|$",
    }
    shown = [key for key in titles if getattr(agents, key)]
    figure = Chart((WIDTH, PANELS_MARGIN + PANEL_HEIGHT * len(shown)), layout="constrained")
    for axes, key in zip(figure.subplots(len(shown), sharex=True), shown, strict=True):
        for index, values in enumerate(getattr(agents, key)):
            colour = _look(index)["color"]
            axes.loglog(agents.round[1:], curves.floats(values[1:]), color=colour, linewidth=0.6)
        axes.set(ylabel=titles[key])
        axes.yaxis.set_major_locator(LogLocator(numticks=5))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel=f"round ({_text(name)}; one line an agent)")
    return figure


def _rates(data: StudyRecord, runs: list[RunRecord]) -> Figure:
    figure, axes = _blank()
    for index, run in enumerate(runs):
        label = _text(labels.run_in_words(run, data))
        if run.rate.slope is not None:
            label += f", slope {run.rate.slope:.2f}"
        best = curves.floats(run.rate.best_gap)
        axes.loglog(run.curves.round[1:], best, label=label, **_look(index))
    axes.loglog(*curves.envelope(runs), color="0.6", linewidth=2.5, label=r"$c\,\ln k/\sqrt{k}$")
    axes.set(xlabel="round", ylabel="best objective gap so far")
    return _with_legend(figure, axes)


def _paths(data: StudyRecord, runs: list[RunRecord]) -> Figure:
    columns = min(len(runs), 2)
    rows = (len(runs) + 1) // 2
    figure = Chart((WIDTH, WIDTH / columns * rows + PATHS_MARGIN), layout="constrained")
    for index, run in enumerate(runs, start=1):
        title = shortened(_text(labels.run_in_words(run, data)), LONGEST_TITLE)
        axes = figure.add_subplot(rows, columns, index, aspect="equal", title=title)
        if outline := data.setup.outline:
            axes.fill(*np.transpose(outline), facecolor="0.94", edgecolor="0.5", linewidth=0.7)
        assert run.agents
        paths = np.array([run.agents.x1, run.agents.x2], dtype=float).swapaxes(0, 1)
        for agent, (x, y) in enumerate(paths):
            colour = _look(agent + 1)["color"]
            axes.plot(x, y, color=colour, linewidth=0.6, marker="o", markersize=3, markevery=[-1])
        if not data.optimum:
            continue
        axes.plot(
            *data.optimum.x,
            "*",
            color="#F0E442",
            markeredgecolor="k",
            markersize=9,
            markeredgewidth=0.5,
        )
    star = " Star: the optimum." if data.optimum else ""
    figure.supxlabel(f"Each agent's path. Dots: where they end.{star}", fontsize=7)
    return figure


def _sweep_curves(sweep: Sweep) -> Figure:
    figure, axes = _blank()
    numeric = not any(isinstance(row, str) for row in sweep.rows)
    x = sweep.rows if numeric else [_text(row) for row in sweep.rows]
    floor_label: str | None = "predicted floor"
    for index, runs in enumerate(zip(*sweep.cells, strict=True)):
        y = curves.floats([sweep.value(run) for run in runs])
        name = _text(f"{sweep.across} {sweep.columns[index]}".strip())
        ends = np.array([sweep.interval(run) or [np.nan, np.nan] for run in runs], dtype=float)
        bars = np.abs(ends.T - y)
        look = _look(index + 1)
        if not numeric:
            look["linestyle"] = ""
        marker = MARKERS[index]
        axes.errorbar(x, y, bars, marker=marker, markersize=3, capsize=2, label=name, **look)
        floors = np.array([sweep.floor(run) for run in runs], dtype=float)
        if (floors > LEAST_FLOOR).any():
            floors[floors <= LEAST_FLOOR] = np.nan
            axes.plot(x, floors, "ko", fillstyle="none", markeredgewidth=0.5, label=floor_label)
            floor_label = None  # the legend needs it once
    axes.set(xlabel=_text(sweep.down), ylabel=sweep.quantity, yscale="log")
    return _with_legend(figure, axes)


def _heat_map(sweep: Sweep) -> Figure:
    figure, axes = _blank(HEAT_MAP_HEIGHT)
    values = np.array([curves.floats([sweep.value(run) for run in row]) for row in sweep.cells])
    scale = LogNorm() if np.isfinite(values).any() else None
    image = axes.imshow(values, norm=scale, aspect="auto", origin="lower")
    figure.colorbar(image, label=sweep.quantity)
    axes.set_xticks(*_ticks(sweep.columns), rotation=90)
    axes.set_yticks(*_ticks(sweep.rows), rotation=0)
    axes.set(xlabel=_text(sweep.across), ylabel=_text(sweep.down))
    for (row, column), run in np.ndenumerate(np.array(sweep.cells)):
        mark = MARKS[run.verdict]
        outline = [patheffects.withStroke(linewidth=1.2, foreground="w")]
        axes.text(column, row, mark, ha="center", va="center", size=6, path_effects=outline)
    axes.set_title(MARKS_KEY, size=7)
    axes.grid(False)
    return figure


def _ticks(names: list[Any]) -> tuple[range, list[str]]:
    """The places of an axis's ticks, and their labels."""
    stride = 1 + len(names) // MOST_TICKS
    places = range(0, len(names), stride)
    return places, [_text(names[at]) for at in places]
