"""A plot in characters. Each curve has its own mark, so it needs no colour."""

import math
from dataclasses import dataclass, replace

import numpy as np
from rich.text import Text

HEIGHT, GUTTER, STALLS = 13, 7, "S"


@dataclass(frozen=True)
class Line:
    name: str
    x: np.ndarray
    y: np.ndarray
    mark: str
    style: str
    stalls: bool = False


def text_plot(lines: list[Line], width: int, linear: bool = False) -> Text:
    """Where curves overlap, their marks take turns."""
    columns = width - GUTTER - 1
    points = []
    for line in lines:
        shown = (line.x > 0) & np.isfinite(line.y)
        x = line.x[shown] if linear else np.log10(line.x[shown])
        points.append((x, np.log10(line.y[shown]).clip(-16, 6)))
    heights = np.concatenate([y for _, y in points])
    right = max((x.max() for x, _ in points if len(x)), default=0)
    if not len(heights) or not right or columns < 10:
        return Text("There is nothing to plot.")
    low = math.floor(heights.min())
    high = max(math.ceil(heights.max() - 0.05), low + 1)
    decades_a_row = math.ceil((high - low) / (HEIGHT - 1))
    rows_a_decade = max(1, (HEIGHT - 1) // (high - low)) / decades_a_row
    height = math.ceil((high - low) * rows_a_decade) + 1

    cells: dict[tuple[int, int], list[Line]] = {}
    across = np.linspace(0, right, columns)
    for line, (x, y) in zip(lines, points, strict=True):
        values = np.interp(across, x, y, left=np.nan, right=np.nan) if len(x) else across * np.nan
        for column in np.flatnonzero(np.isfinite(values)).tolist():
            row = max(0, round((high - values[column]) * rows_a_decade))
            cells.setdefault((row, column), []).append(line)

    for line, (x, y) in zip(lines, points, strict=True):
        if line.stalls and len(x):  # its end is drawn over every other curve
            end = (
                max(0, round((high - y[-1]) * rows_a_decade)),
                round(x[-1] / right * (columns - 1)),
            )
            cells[end] = [replace(line, mark=STALLS, style=f"bold reverse {line.style}")]

    text = Text(no_wrap=True)
    for row in range(height):
        power = high - row / rows_a_decade
        label = _decade(round(power)) if abs(power - round(power)) < 1e-9 else ""
        text.append(f"{label:>{GUTTER - 1}} │", "dim")
        last = max((column for at, column in cells if at == row), default=-1)
        for column in range(last + 1):
            if here := cells.get((row, column)):
                line = here[column % len(here)]
                text.append(line.mark, line.style)
            else:
                text.append(" ")
        text.append("\n")
    return text + _axis(right, columns, linear) + _legend(lines, width)


def _decade(power: int) -> str:
    return f"{10.0**power:g}" if -4 < power < 5 else f"1e{power}"


def _axis(right: float, columns: int, linear: bool) -> Text:
    rule, labels = ["─"] * columns, ""
    ticks: dict[float, str] = {
        power: _decade(power) for power in range(math.floor(right + 1e-9) + 1)
    }
    if linear:
        ticks = {at: f"{at:,}" for at in np.linspace(0, right, 5).round().astype(int).tolist()}
    for at, label in ticks.items():
        column = round(at / right * (columns - 1))
        rule[column] = "┬"
        labels = labels.ljust(min(column - len(label) // 2, columns - len(label))) + label
    return Text(f"{'':{GUTTER}}└{''.join(rule)}\n{'round':>{GUTTER - 1}}  {labels}", "dim")


def _legend(lines: list[Line], width: int) -> Text:
    text, used = Text(), width
    for line in lines:
        entry = f"{line.mark} {line.name}" + f" (stalls at {STALLS})" * line.stalls
        start = "   " if used + 3 + len(entry) <= width else "\n" + " " * (GUTTER + 1)
        used = (used if start == "   " else -1) + len(start) + len(entry)
        text.append(start).append(line.mark, line.style).append(entry[1:])
    return text
