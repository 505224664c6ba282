"""All that is needed to draw a chart."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

Array = np.ndarray
Shape = Literal["blows up", "strays", "stalls", "event"]
AT_AN_EDGE = ("blows up", "strays")  # signs that stand where a series leaves its chart
# Okabe and Ito's colours, which colour-blind readers can tell apart, with only one of the oranges.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#B8A000", "#8C8C8C"]
DASHES = [(), (6, 2), (6, 2, 1.5, 2), (3, 1.5), (10, 2, 1.5, 2, 1.5, 2)]


class Look(NamedTuple):
    """How a series is told from the others."""

    number: int  # from which a drawing in characters picks its mark
    colour: str | None  # None is ink
    dashes: tuple[float, ...]


def look(number: int) -> Look:
    """No two of the first 35 are alike. The ideal run has the first, in ink."""
    if number == 0:
        return Look(0, None, ())
    return Look(number, COLOURS[(number - 1) % len(COLOURS)], DASHES[number % len(DASHES)])


class Tick(NamedTuple):
    """A labelled place on an axis."""

    at: float
    label: str


@dataclass(frozen=True)
class Axis:
    """One scale of a chart."""

    title: str
    low: float
    high: float
    log: bool
    ticks: list[Tick]

    def share(self, values: Array | float) -> Array:
        """How far along it each value lies: 0 at its low end, and 1 at its high end."""
        with np.errstate(all="ignore"):
            scale = np.log if self.log else np.asarray
            return (scale(values) - scale(self.low)) / (scale(self.high) - scale(self.low))


class Sign(NamedTuple):
    """A mark on a series."""

    shape: Shape
    meaning: str  # for the legend
    place: float  # among the points of the series, from 0. It may lie between two
    detail: str = ""  # for a page, where the reader can point at it
    is_below: bool = False  # whether the series leaves by the bottom, as a score may


@dataclass(frozen=True)
class Series:
    """Some points that belong together. A value that cannot be drawn is NaN."""

    name: str
    x: Array
    y: Array
    look: Look
    form: Literal["line", "boundary", "line and points", "points", "rings", "bars"] = "line"
    low: Array | None = None  # with `high`: a band round a line or a boundary, else error bars
    high: Array | None = None
    floor: float | None = None  # a level that was predicted for it
    base: float = 0.0  # from which its bars rise
    signs: tuple[Sign, ...] = ()

    def spot(self, sign: Sign, y_axis: Axis) -> tuple[float, float]:
        places = np.arange(len(self.x))
        x = float(np.interp(sign.place, places, self.x))
        if sign.shape in AT_AN_EDGE:
            return x, y_axis.low if sign.is_below else y_axis.high
        return x, float(np.interp(sign.place, places, self.y))


@dataclass(frozen=True)
class Panel:
    """Some series that are drawn over each other."""

    title: str
    series: list[Series]


@dataclass(frozen=True)
class Chart:
    """Panels that share their axes and their legend."""

    x: Axis
    y: Axis
    panels: list[Panel]
    caption: str = ""

    @property
    def series(self) -> list[Series]:
        return [series for panel in self.panels for series in panel.series]

    @property
    def legend(self) -> list[Series]:
        """One series of each name, in the order of their looks."""
        named = {series.name: series for series in self.series if series.name}
        return sorted(named.values(), key=lambda each: (each.form == "rings", each.look.number))

    @property
    def meanings(self) -> dict[str, Shape]:
        """Of its signs, with one entry for each shape."""
        by_shape: dict[Shape, set[str]] = {}
        for series in self.series:
            for sign in series.signs:
                by_shape.setdefault(sign.shape, set()).add(sign.meaning)
        return {" or ".join(sorted(words)): shape for shape, words in by_shape.items()}

    def retitled(self, labels: Mapping[str, str]) -> Self:
        return replace(self, x=_retitled(self.x, labels), y=_retitled(self.y, labels))


@dataclass(frozen=True)
class HeatMap:
    """A grid of values, shown by their colours."""

    x: Axis
    y: Axis
    colours: Axis
    values: Array  # [row, column]. NaN where a cell is off the scale
    marks: list[list[str]]
    caption: str

    def retitled(self, labels: Mapping[str, str]) -> Self:
        axes = {name: _retitled(getattr(self, name), labels) for name in ("x", "y", "colours")}
        return replace(self, **axes)  # type: ignore[arg-type]


def _retitled(axis: Axis, labels: Mapping[str, str]) -> Axis:
    return replace(axis, title=labels.get(axis.title, axis.title))
