"""Draws a chart in characters. Each series has its own mark, so it needs no colour."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from rich.text import Text

from ddps_sim.report.charts.description import Axis, Chart, Look, Series

HEIGHT = 13  # rows
PANEL_HEIGHT = 9  # of each, if there are several
GUTTER = 7  # characters to the left of the vertical axis, at least
FEWEST_COLUMNS = 10  # a narrower plot is not drawn
MARKS = "o+x*#@%=abcdefghijklmnpqrtuvwyz"
STYLES = ["", "cyan", "red", "green", "magenta", "blue", "yellow", "bright_black"]
SIGNS = {"blows up": "^", "strays": "!", "stalls": "S"}


class Pen(NamedTuple):
    """A character, and its colour."""

    mark: str
    style: str


Cells = dict[tuple[int, int], list[Pen]]  # what crosses each row and column


def text_plot(chart: Chart, width: int, safe: Callable[[str], str]) -> Text:
    """`safe` puts words into the letters that the terminal has."""
    gutter = max([GUTTER, *(len(tick.label) + 1 for tick in chart.y.ticks)])
    columns = width - gutter - 1
    if columns < FEWEST_COLUMNS or not any(np.isfinite(each.y).any() for each in chart.series):
        return Text("There is nothing to plot.")
    height = HEIGHT if len(chart.panels) == 1 else PANEL_HEIGHT
    labels = {_row(chart.y, tick.at, height): tick.label for tick in chart.y.ticks}
    text = Text(no_wrap=True)
    for panel in chart.panels:
        if panel.title:
            text.append(f"{'':{gutter}} {safe(panel.title)}\n", "bold")
        cells = _cells(panel.series, chart, columns, height)
        for row in range(height):
            text.append(f"{labels.get(row, ''):>{gutter - 1}} │", "dim")
            _append_row(text, cells, row)
    return text + _axis(chart.x, columns, gutter, safe) + _legend(chart, width, gutter, safe)


def _pen(look: Look) -> Pen:
    if look.number >= len(MARKS):
        return Pen(".", "dim")
    return Pen(MARKS[look.number], STYLES[look.number % len(STYLES)])


def _row(axis: Axis, value: float, height: int) -> int:
    return round((1 - float(axis.share(value))) * (height - 1))


def _column(axis: Axis, value: float, columns: int) -> int:
    return round(float(axis.share(value)) * (columns - 1))


def _cells(series: list[Series], chart: Chart, columns: int, height: int) -> Cells:
    cells: Cells = {}
    for each in series:
        for cell in _crossed_by(each, chart, columns, height):
            cells.setdefault(cell, []).append(_pen(each.look))
    for each in series:  # a sign is drawn over every curve
        for sign in each.signs:
            x, y = each.spot(sign, chart.y)
            if sign.shape in SIGNS and np.isfinite(x + y):
                cell = _row(chart.y, y, height), _column(chart.x, x, columns)
                cells[cell] = [Pen(SIGNS[sign.shape], f"bold reverse {_pen(each.look).style}")]
    return cells


def _crossed_by(series: Series, chart: Chart, columns: int, height: int) -> list[tuple[int, int]]:
    across = chart.x.share(series.x) * (columns - 1)
    down = (1 - chart.y.share(series.y)) * (height - 1)
    known = np.isfinite(across + down)
    if not known.any():
        return []
    across = across[known]
    down = down[known]
    places = across
    if series.form not in ("points", "rings"):
        places = np.arange(round(across[0]), round(across[-1]) + 1)
        down = np.interp(places, across, down)
    rows = np.rint(np.minimum(down, height - 1)).astype(int).tolist()
    return list(zip(rows, np.rint(places).astype(int).tolist(), strict=True))


def _append_row(text: Text, cells: Cells, row: int) -> None:
    """Where curves overlap, their marks take turns."""
    last = max((column for at, column in cells if at == row), default=-1)
    for column in range(last + 1):
        pens = cells.get((row, column), [Pen(" ", "")])
        text.append(*pens[column % len(pens)])
    text.append("\n")


def _axis(axis: Axis, columns: int, gutter: int, safe: Callable[[str], str]) -> Text:
    rule = ["─"] * columns
    labels = ""
    for tick in axis.ticks:
        column = _column(axis, tick.at, columns)
        rule[column] = "┬"
        start = max(0, min(column - len(tick.label) // 2, columns - len(tick.label)))
        if start > len(labels) or not labels:
            labels = labels.ljust(start) + tick.label
    title = safe(axis.title)
    lines = [f"{'':{gutter}}└{''.join(rule)}", f"{title:>{gutter - 1}}  {labels}"]
    if len(title) >= gutter:
        lines[1:] = [f"{'':{gutter}} {labels}", f"{'':{gutter}} {title:^{columns}}".rstrip()]
    return Text("\n".join(lines), "dim")


def _legend(chart: Chart, width: int, gutter: int, safe: Callable[[str], str]) -> Text:
    entries = [(_pen(series.look), safe(series.name)) for series in chart.legend]
    for meaning, shape in chart.meanings.items():
        if shape in SIGNS:
            entries.append((Pen(SIGNS[shape], "bold reverse"), meaning))
    gap = "   "
    indent = " " * (gutter + 1)
    text = Text()
    used = width  # so that the first entry starts a row
    for pen, words in entries:
        length = len(pen.mark) + 1 + len(words)
        if used + len(gap) + length <= width:
            text.append(gap)
            used += len(gap) + length
        else:
            text.append("\n" + indent)
            used = len(indent) + length
        text.append(*pen)
        text.append(f" {words}")
    return text
