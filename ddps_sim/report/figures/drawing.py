"""Draws charts with Matplotlib, for papers: legible in grey, and to colour-blind readers."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import patheffects
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from ddps_sim.report.charts.description import Axis, Chart, HeatMap, Look, Series

# Sizes are in inches.
WIDTH = 3.5  # a column of a two-column journal
PAGE_WIDTH = 7.0  # both columns, for several panels
HEIGHT = 2.3  # without the legend
PANEL_HEIGHT = 1.9
HEAT_MAP_HEIGHT = 2.8
LEGEND_ROW = 0.15
LETTER = 0.055  # about the width of one in a legend
HANDLE = 0.55  # and of the sample beside a label, with its gaps
MOST_ACROSS = 4  # panels
CROWDED = 42  # characters that fit along an axis. Labels that need more are turned
CROWDED_BESIDE_A_BAR = 30  # the same, where a bar of colours takes some of the width
PRINT_DPI = 300  # dots an inch, in an exported file
NOTEBOOK_DPI = 160
MARKERS = "osDPXhp"
SHAPES: Any = {
    "strays": {"marker": "^", "markersize": 5, "markerfacecolor": "w", "markeredgewidth": 0.8},
    "blows up": {"marker": "^", "markersize": 6, "markeredgecolor": "w", "markeredgewidth": 0.5},
    "stalls": {"marker": "X", "markersize": 7, "markeredgecolor": "w"},
    "event": {"marker": "v", "markersize": 4},
}
FLOOR: Any = {"linestyle": ":", "linewidth": 0.9}
OFF_THE_SCALE = "0.85"  # the grey of such a cell in a heat map
STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.labelsize": 8,
    "legend.fontsize": 7,
    "legend.title_fontsize": 6.5,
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


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=NOTEBOOK_DPI)


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about glyphs that a font lacks
        yield


def rendered(figure: Figure, ending: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=ending, dpi=dpi, metadata=_METADATA[ending])
    return buffer.getvalue()


def blank(width: float, height: float) -> Figure:
    return NotebookFigure((width, height), layout="constrained")


def as_text(words: str) -> str:
    """Matplotlib reads $...$ as mathematics, and hides a label that starts with _."""
    text = words.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def figure_of(chart: Chart | HeatMap) -> Figure:
    with styled():
        return _heat_map(chart) if isinstance(chart, HeatMap) else _panels(chart)


def _panels(chart: Chart) -> Figure:
    count = len(chart.panels)
    rows = math.ceil(count / MOST_ACROSS)
    across = math.ceil(count / rows)
    figure = blank(WIDTH, HEIGHT) if count == 1 else blank(PAGE_WIDTH, PANEL_HEIGHT * rows)
    grid = figure.subplots(rows, across, sharex=True, sharey=True, squeeze=False).ravel()
    for at, (axes, panel) in enumerate(zip(grid, chart.panels, strict=False)):
        draw_panel(axes, panel.series, chart.x, chart.y)
        axes.set_title(as_text(panel.title))
        if at % across == 0:
            axes.set_ylabel(as_text(chart.y.title))
        if at + across >= count:  # no panel is below it
            axes.set_xlabel(as_text(chart.x.title))
            axes.tick_params(labelbottom=True)
    for unused in grid[count:]:
        unused.remove()
    _add_legend(figure, chart)
    return figure


def draw_panel(axes: Any, series: list[Series], x: Axis, y: Axis) -> None:
    set_axis(axes, "x", x)
    set_axis(axes, "y", y)
    for each in series:
        _draw_series(axes, each, y)


def set_axis(axes: Any, which: str, axis: Axis, room: int = CROWDED) -> None:
    axes.set(**{f"{which}scale": "log" if axis.log else "linear"})
    ruler = getattr(axes, f"{which}axis")
    _set_ticks(ruler, axis)
    longest = max((len(tick.label) for tick in axis.ticks), default=0)
    if which == "x" and longest * len(axis.ticks) > room:
        for label in ruler.get_ticklabels():
            label.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")
    axes.set(**{f"{which}lim": (axis.low, axis.high)})


def _set_ticks(ruler: Any, axis: Axis) -> None:
    ruler.set_ticks([tick.at for tick in axis.ticks], [_typeset(tick.label) for tick in axis.ticks])
    ruler.set_minor_locator(NullLocator())


def _typeset(label: str) -> str:
    """2e-5 is shown as a power of ten."""
    if not (power := re.fullmatch(r"(-?[\d.]+)e(-?\d+)", label)):
        return as_text(label)
    digits = "" if power[1] == "1" else rf"{power[1]}{{\times}}"
    return rf"$\mathdefault{{{digits}10^{{{power[2]}}}}}$"


def _line(look: Look) -> dict[str, Any]:
    return {"color": look.colour or "k", "linestyle": (0, look.dashes) if look.dashes else "-"}


def _style(series: Series) -> dict[str, Any]:
    style = _line(series.look)
    if series.form == "rings":
        return style | {"linestyle": "", "marker": "o", "fillstyle": "none", "markeredgewidth": 0.5}
    if series.form == "points":
        style["linestyle"] = ""
    if series.form != "line":
        style |= {"marker": MARKERS[(series.look.number - 1) % len(MARKERS)], "markersize": 3}
    return style


def _draw_series(axes: Any, series: Series, y: Axis) -> None:
    colour = series.look.colour or "k"
    axes.plot(series.x, series.y, label=as_text(series.name), **_style(series))
    if series.low is not None and series.high is not None:
        if series.form in ("line", "boundary"):
            axes.fill_between(series.x, series.low, series.high, color=colour, alpha=0.2, lw=0)
        else:
            reach = np.abs(np.array([series.low, series.high]) - series.y)
            axes.errorbar(series.x, series.y, reach, fmt="none", color=colour, capsize=2, lw=0.8)
    if series.floor:
        axes.axhline(series.floor, color=colour, **FLOOR)
    for sign in series.signs:
        spot = series.spot(sign, y)
        if y.low <= spot[1] <= y.high:
            axes.plot(*spot, color=colour, zorder=5, clip_on=False, **SHAPES[sign.shape])


def _add_legend(figure: Figure, chart: Chart) -> None:
    """Under the axes, where it hides no curve. The figure grows to make room."""
    entries = [Line2D([], [], label=as_text(each.name), **_style(each)) for each in chart.legend]
    if any(series.floor for series in chart.series):
        entries.append(Line2D([], [], label="floor", color="0.4", **FLOOR))
    for meaning, shape in chart.meanings.items():
        entries.append(Line2D([], [], label=meaning, color="0.4", linestyle="", **SHAPES[shape]))
    width = figure.get_figwidth()
    caption = textwrap.wrap(chart.caption, int(width / LETTER))
    if not (entries or caption):
        return
    longest = max((len(str(entry.get_label())) for entry in entries), default=0)
    columns = max(1, min(len(entries), int(width / (HANDLE + LETTER * longest))))
    rows = math.ceil(len(entries) / columns)
    figure.set_figheight(figure.get_figheight() + LEGEND_ROW * (rows + len(caption)))
    figure.legend(
        handles=entries,
        loc="outside lower center",
        ncols=math.ceil(len(entries) / rows) if rows else 1,
        handlelength=2.6,
        columnspacing=1.2,
        title=as_text("\n".join(caption)) or None,
    )


def _heat_map(chart: HeatMap) -> Figure:
    figure = blank(WIDTH, HEAT_MAP_HEIGHT)
    axes = figure.subplots()
    scale = (LogNorm if chart.colours.log else Normalize)(chart.colours.low, chart.colours.high)
    palette = matplotlib.colormaps["viridis"].with_extremes(bad=OFF_THE_SCALE)
    image = axes.imshow(chart.values, palette, scale, aspect="auto", origin="lower")
    bar = figure.colorbar(image, label=as_text(chart.colours.title))
    _set_ticks(bar.ax.yaxis, chart.colours)
    set_axis(axes, "x", chart.x, CROWDED_BESIDE_A_BAR)
    set_axis(axes, "y", chart.y)
    axes.set(xlabel=as_text(chart.x.title), ylabel=as_text(chart.y.title))
    outline = [patheffects.withStroke(linewidth=1.2, foreground="w")]
    for (row, column), mark in np.ndenumerate(np.array(chart.marks)):
        axes.text(column, row, mark, ha="center", va="center", size=6, path_effects=outline)
    figure.suptitle(textwrap.fill(chart.caption, int(WIDTH / LETTER)), size=6.5)
    axes.grid(False)
    return figure
