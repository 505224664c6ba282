"""A plot in characters. Each curve has its own mark, so it needs no colour."""

import math
from dataclasses import dataclass, replace

import numpy as np
from rich.text import Text

HEIGHT = 13  # rows, at most
GUTTER = 7  # characters to the left of the vertical axis
FEWEST_COLUMNS = 10  # a narrower plot is not drawn
LOWEST_POWER = -16  # of ten. Anything less is drawn there
HIGHEST_POWER = 6  # of ten. Anything more is drawn there
OVERSHOOT = 0.05  # decades by which a curve may pass the top row without another being added
ROUNDING = 1e-9  # a power this close to a whole number counts as whole
PLAIN_POWERS = range(-3, 5)  # the powers of ten that a label writes out in full
LINEAR_TICKS = 5  # on a linear axis of rounds
STALLS = "S"  # the mark at the end of a curve that stalls
Cells = dict[tuple[int, int], list["Line"]]  # the curves that cross each row and column


@dataclass(frozen=True)
class Line:
    """One curve, with the character and the colour in which it is drawn."""

    name: str
    x: np.ndarray
    y: np.ndarray
    mark: str
    style: str
    stalls: bool = False


def text_plot(lines: list[Line], width: int, linear: bool = False) -> Text:
    """The heights are on a logarithmic scale, and so are the rounds unless `linear`."""
    columns = width - GUTTER - 1
    lines = [_on_the_scales(line, linear) for line in lines]
    heights = np.concatenate([line.y for line in lines])
    right = max((line.x.max() for line in lines if len(line.x)), default=0)
    if not len(heights) or not right or columns < FEWEST_COLUMNS:
        return Text("There is nothing to plot.")
    low = math.floor(heights.min())
    high = max(math.ceil(heights.max() - OVERSHOOT), low + 1)
    decades = high - low
    decades_a_row = math.ceil(decades / (HEIGHT - 1))
    rows_a_decade = max(1, (HEIGHT - 1) // decades) / decades_a_row
    height = math.ceil(decades * rows_a_decade) + 1

    cells = _cells(lines, right, columns, high, rows_a_decade)
    text = Text(no_wrap=True)
    for row in range(height):
        power = high - row / rows_a_decade
        label = _decade(round(power)) if abs(power - round(power)) < ROUNDING else ""
        text.append(f"{label:>{GUTTER - 1}} │", "dim")
        _append_row(text, cells, row)
    return text + _axis(right, columns, linear) + _legend(lines, width)


def _on_the_scales(line: Line, linear: bool) -> Line:
    """The points that can be shown, as powers of ten on each logarithmic axis."""
    shown = (line.x > 0) & np.isfinite(line.y)
    x = line.x[shown] if linear else np.log10(line.x[shown])
    y = np.log10(line.y[shown]).clip(LOWEST_POWER, HIGHEST_POWER)
    return replace(line, x=x, y=y)


def _cells(lines: list[Line], right: float, columns: int, high: int, rows_a_decade: float) -> Cells:
    def row_of(power: float) -> int:
        return max(0, round((high - power) * rows_a_decade))

    cells: Cells = {}
    across = np.linspace(0, right, columns)
    visible = [line for line in lines if len(line.x)]
    for line in visible:
        powers = np.interp(across, line.x, line.y, left=np.nan, right=np.nan)
        for column in np.flatnonzero(np.isfinite(powers)).tolist():
            cells.setdefault((row_of(powers[column]), column), []).append(line)
    for line in visible:
        if line.stalls:  # its end is drawn over every other curve
            row = row_of(line.y[-1])
            column = round(line.x[-1] / right * (columns - 1))
            cells[row, column] = [replace(line, mark=STALLS, style=f"bold reverse {line.style}")]
    return cells


def _append_row(text: Text, cells: Cells, row: int) -> None:
    """Where curves overlap, their marks take turns."""
    last = max((column for at, column in cells if at == row), default=-1)
    for column in range(last + 1):
        if here := cells.get((row, column)):
            line = here[column % len(here)]
            text.append(line.mark, line.style)
        else:
            text.append(" ")
    text.append("\n")


def _decade(power: int) -> str:
    return f"{10.0**power:g}" if power in PLAIN_POWERS else f"1e{power}"


def _axis(right: float, columns: int, linear: bool) -> Text:
    if linear:
        rounds = np.linspace(0, right, LINEAR_TICKS).round().astype(int).tolist()
        ticks = {at: f"{at:,}" for at in rounds}
    else:
        powers = range(math.floor(right + ROUNDING) + 1)
        ticks = {power: _decade(power) for power in powers}
    rule = ["─"] * columns
    labels = ""
    for at, label in ticks.items():
        column = round(at / right * (columns - 1))
        rule[column] = "┬"
        start = min(column - len(label) // 2, columns - len(label))
        labels = labels.ljust(start) + label
    return Text(f"{'':{GUTTER}}└{''.join(rule)}\n{'round':>{GUTTER - 1}}  {labels}", "dim")


def _legend(lines: list[Line], width: int) -> Text:
    gap = "   "
    indent = " " * (GUTTER + 1)
    text = Text()
    used = width  # so that the first entry starts a row
    for line in lines:
        words = f" {line.name}"
        if line.stalls:
            words += f" (stalls at {STALLS})"
        length = len(line.mark) + len(words)
        if used + len(gap) + length <= width:
            text.append(gap)
            used += len(gap) + length
        else:
            text.append("\n" + indent)
            used = len(indent) + length
        text.append(line.mark, line.style)
        text.append(words)
    return text
