"""Figures for papers: one column wide, and legible in grey or to colour-blind readers."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib import patheffects
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ddps_sim.report import curves
from ddps_sim.report.sweeps import MARKS, MARKS_KEY, Sweep, sweeps
from ddps_sim.report.tables import shortened
from ddps_sim.results.records import (
    AgentCurves,
    Run,
    StudyRecord,
)

WIDTH = 3.5  # inches: a column of a two-column journal
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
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
_UNDATED: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def render_figures(data: StudyRecord, formats: list[str], dpi: int = 300) -> dict[str, bytes]:
    """By file name. Files are numbered, never named after a run."""
    files = {}
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about empty log axes, and glyphs that a font lacks
        for name, figure in _figures(data) if formats else ():
            for ending in formats:
                buffer = io.BytesIO()
                figure.savefig(buffer, format=ending, dpi=dpi, metadata=_UNDATED[ending])
                files[f"{name}.{ending}"] = buffer.getvalue()
    return files


def _figures(data: StudyRecord) -> Iterator[tuple[str, Figure]]:
    runs = curves.plotted(data, len(curves.COLOURS))
    measure = "residual" if data.optimum.unique else "gap"
    for along in curves.AXES:
        if getattr(runs[0].curves, along):
            yield f"convergence-{along}", _convergence(runs, measure, along)
    if agents := data.runs[0].agents:
        yield "agents", _agents(agents)
    if data.scenario.report.rates:
        yield "rates", _rates(runs)
    if data.problem.features == 2:
        yield "paths", _paths(data)
    for number, sweep in enumerate(sweeps(data), start=1):
        yield f"sweep-{number}", (_heat_map if len(sweep.columns) > 5 else _sweep_curves)(sweep)


def _text(value: object) -> str:
    """Matplotlib reads $...$ as mathematics, and hides a label that starts with _."""
    text = shortened(" ".join(str(value).split()), 48)
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


def _name(run: Run, runs: list[Run]) -> str:
    """Beside other algorithms, "ideal" alone would not say which one it is."""
    compared = run is runs[0] and any(other.algorithm != run.algorithm for other in runs)
    return _text(f"{run.name} ({run.algorithm})" if compared else run.name)


def _look(index: int) -> dict[str, Any]:
    return {
        "color": curves.COLOURS[index % len(curves.COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def _blank(height: float = 2.3) -> tuple[Figure, Any]:
    figure = Figure((WIDTH, height), layout="constrained")
    return figure, figure.subplots()


def _with_legend(figure: Figure, axes: Any) -> Figure:
    """Under the axes, where it hides no curve. The figure grows to make room."""
    handles, labels = axes.get_legend_handles_labels()
    columns = 2 if max(map(len, labels)) <= 24 else 1
    figure.set_figheight(figure.get_figheight() + 0.15 * np.ceil(len(labels) / columns))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=2.6)
    return figure


def _convergence(runs: list[Run], measure: str, along: str) -> Figure:
    figure, axes = _blank()
    for index, run in enumerate(runs):
        look, band = _look(index), getattr(run.curves, measure)
        x = curves.floats(
            run.curves.round if along == "round" else getattr(run.curves, along).median
        )
        axes.loglog(x, curves.floats(band.median), label=_name(run, runs), **look)
        if band.low:
            low, high = curves.floats(band.low), curves.floats(band.high)
            axes.fill_between(x, low, high, color=look["color"], alpha=0.2, linewidth=0)
    axes.set(xlabel=curves.AXES[along], ylabel=measure)
    return _with_legend(figure, axes)


def _agents(agents: AgentCurves) -> Figure:
    """The paper's Fig. 2, for the ideal run."""
    labels = {
        "residual": r"$\|x_i - x^*\|\,/\,\|x_i^0 - x^*\|$",
        "disagreement": r"$\|x_i - \bar z\|$",
        "surplus": r"$\|y_i\|$",
    }
    shown = [key for key in labels if getattr(agents, key)]
    figure = Figure((WIDTH, 0.4 + 1.25 * len(shown)), layout="constrained")
    for axes, key in zip(figure.subplots(len(shown), sharex=True), shown, strict=True):
        for index, values in enumerate(getattr(agents, key)):
            colour = _look(index)["color"]
            axes.loglog(agents.round[1:], curves.floats(values[1:]), color=colour, linewidth=0.6)
        axes.set(ylabel=labels[key])
    axes.set(xlabel="round (the ideal run, one line an agent)")
    return figure


def _rates(runs: list[Run]) -> Figure:
    figure, axes = _blank()
    for index, run in enumerate(runs):
        slope = "" if run.rate.slope is None else f", slope {run.rate.slope:.2f}"
        best = curves.floats(run.rate.best_gap)
        axes.loglog(run.curves.round[1:], best, label=_text(run.name) + slope, **_look(index))
    axes.loglog(*curves.envelope(runs), color="0.6", linewidth=2.5, label=r"$c\,\ln k/\sqrt{k}$")
    axes.set(xlabel="round", ylabel="best objective gap so far")
    return _with_legend(figure, axes)


def _paths(data: StudyRecord) -> Figure:
    runs = [run for run in data.runs if run.agents][:4]
    columns, rows = min(len(runs), 2), (len(runs) + 1) // 2
    figure = Figure((WIDTH, WIDTH / columns * rows + 0.2), layout="constrained")
    for index, run in enumerate(runs, start=1):
        axes = figure.add_subplot(rows, columns, index, aspect="equal", title=_text(run.name))
        if outline := data.setup.outline:
            axes.fill(*np.transpose(outline), facecolor="0.94", edgecolor="0.5", linewidth=0.7)
        assert run.agents
        paths = np.array([run.agents.x1, run.agents.x2], dtype=float).swapaxes(0, 1)
        for agent, (x, y) in enumerate(paths):
            colour = _look(agent + 1)["color"]
            axes.plot(x, y, color=colour, linewidth=0.6, marker="o", markersize=3, markevery=[-1])
        axes.plot(
            *data.optimum.x,
            "*",
            color="#F0E442",
            markeredgecolor="k",
            markersize=9,
            markeredgewidth=0.5,
        )
    figure.supxlabel("Each agent's path. Dots: where they end. Star: the optimum.", fontsize=7)
    return figure


def _sweep_curves(sweep: Sweep) -> Figure:
    figure, axes = _blank()
    numeric = not any(isinstance(row, str) for row in sweep.rows)
    x = sweep.rows if numeric else [_text(row) for row in sweep.rows]
    for index, runs in enumerate(zip(*sweep.cells, strict=True)):
        y, name = curves.floats([sweep.value(run) for run in runs]), _text(sweep.columns[index])
        ends = np.array([sweep.interval(run) or [np.nan, np.nan] for run in runs], dtype=float)
        look = _look(index + 2) | ({} if numeric else {"linestyle": ""})
        axes.errorbar(
            x,
            y,
            np.abs(ends.T - y),
            marker=MARKERS[index],
            markersize=3,
            capsize=2,
            label=name,
            **look,
        )
        floors = np.array([sweep.floor(run) for run in runs], dtype=float)
        if (floors > 1e-6).any():
            floors[floors <= 1e-6] = np.nan
            axes.plot(
                x, floors, "ko", fillstyle="none", markeredgewidth=0.5, label=f"{name}: predicted"
            )
    axes.set(xlabel=_text(sweep.down), ylabel=sweep.quantity, yscale="log")
    return _with_legend(figure, axes)


def _heat_map(sweep: Sweep) -> Figure:
    figure, axes = _blank(2.8)
    values = np.array([curves.floats([sweep.value(run) for run in row]) for row in sweep.cells])
    scale = LogNorm() if np.isfinite(values).any() else None
    figure.colorbar(
        axes.imshow(values, norm=scale, aspect="auto", origin="lower"), label=sweep.quantity
    )
    for ticks, names, turn in (
        (axes.set_xticks, sweep.columns, 90),
        (axes.set_yticks, sweep.rows, 0),
    ):
        stride = 1 + len(names) // 13
        ticks(
            range(0, len(names), stride), [_text(name) for name in names[::stride]], rotation=turn
        )
    axes.set(xlabel=_text(sweep.across), ylabel=_text(sweep.down))
    for (row, column), run in np.ndenumerate(np.array(sweep.cells)):
        outline = [patheffects.withStroke(linewidth=1.2, foreground="w")]
        axes.text(
            column,
            row,
            MARKS[run.verdict],
            ha="center",
            va="center",
            size=6,
            path_effects=outline,
        )
    axes.set_title(MARKS_KEY, size=7)
    axes.grid(False)
    return figure
