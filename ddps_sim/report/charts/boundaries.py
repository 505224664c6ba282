"""A map: the edges that `limit` found, against the value that a sweep gave each run."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.errors import InputError, suggest
from ddps_sim.core.units import parse_amount
from ddps_sim.report import labels, limits
from ddps_sim.report.charts import axes, bounds
from ddps_sim.report.charts.description import Array, Axis, Chart, Look, Panel, Series, Sign, look
from ddps_sim.report.view import View
from ddps_sim.results.command_records import Edge, LimitRecord, MapRecord

Bound = Callable[[float], float]
WIDE = 8  # edges that are this many times apart get a logarithmic axis
BOUND_POINTS = 100
LONGEST_NAME = 20  # characters, of a run on the horizontal axis
ALWAYS_HOLDS = "holds at every value tried"
ALWAYS_FAILS = "fails at every value tried"
LOWEST_UPPER_EDGE = (True, 0)  # the run fails above it, and it is the first such edge
# Where the runs fail, by whether each of their edges fails above, from the lowest edge up.
WHERE_IT_FAILS: dict[tuple[bool, ...], str] = {
    (True,): "Above each edge",
    (False,): "Below each edge",
    (False, True): "Above the upper edge and below the lower one",
    (True, False): "Between the two edges",
}


class Spot(NamedTuple):
    """One run's limit on a map."""

    x: float
    limit: LimitRecord


def map_chart(data: MapRecord, view: View, own_bounds: Mapping[str, Bound]) -> Chart:
    key = _swept_key(data)
    values = [limit.sweep.point[key] if key and limit.sweep else limit.run for limit in data.limits]
    distinct = list({repr(value): value for value in values}.values())
    names = labels.distinct(list(map(str, distinct)), LONGEST_NAME)
    title = data.words.get(key, key) if key else "run"
    x, places, is_numeric = axes.of_a_sweep(title, distinct if key else [""] * len(names), names)
    lines: dict[str, list[Spot]] = {}
    perfect: dict[str, list[Spot]] = {}
    for limit, value in zip(data.limits, values, strict=True):
        place = float(places[distinct.index(value)])
        prefix = _line_of(limit, key, data)
        for against, own in limits.boundaries(limit, data).items():
            name = ", ".join(filter(None, [prefix, against])).removesuffix(f", {limits.AS_GIVEN}")
            lines.setdefault(name, []).append(Spot(place, own))
        if limit.perfect:
            name = ", ".join(filter(None, [prefix, limits.PERFECT]))
            perfect.setdefault(name, []).append(Spot(place, limit.perfect))
    if len({repr(spot.limit.edges) for spots in perfect.values() for spot in spots}) == 1:
        perfect = {limits.PERFECT: next(iter(perfect.values()))}

    unit, scale = _unit_of(data.limits[0])
    series: list[Series] = []
    for number, (name, spots) in enumerate(lines.items(), start=1):
        series += _boundary(name, spots, look(number), scale, is_numeric)
    for number, (name, spots) in enumerate(perfect.items(), start=1):
        colour = None if len(perfect) == 1 else look(number).colour
        for each in _boundary(name, spots, Look(0, colour, (1, 1.5)), scale, is_numeric):
            series.append(replace(each, form="line" if is_numeric else "rings", low=None, signs=()))
    for name, bound in own_bounds.items():
        series.append(_curve(name, bound, distinct if key else [""], places, x, scale, len(series)))

    tried = [_amount(point.value) * scale for point in data.limits[0].points]
    y = _y_axis(data.words[data.limits[0].key] + unit, series, tried)
    y = axes.with_limits(y, view.y_limits)
    chart = Chart(x, y, [Panel("", [_within(each, y) for each in series])], _caption(data))
    return _relabelled(chart, view.labels)


def _swept_key(data: MapRecord) -> str | None:
    """The one that goes across: the last that every run has and that is a number, or the last."""
    points = [limit.sweep.point if limit.sweep else {} for limit in data.limits]
    shared = [key for key in points[0] if all(key in point for point in points)]
    varied = [key for key in shared if len({repr(point[key]) for point in points}) > 1] or shared
    numeric = [key for key in varied if axes.amounts_of([p[key] for p in points])[0] is not None]
    keys = numeric or varied
    return keys[-1] if keys else None


def _line_of(limit: LimitRecord, key: str | None, data: MapRecord) -> str:
    """What sets its run apart from those on other lines."""
    if not (key and limit.sweep):
        return ""
    sweeps = [each.sweep for each in data.limits if each.sweep]
    words = [limit.sweep.group] if len({sweep.group for sweep in sweeps}) > 1 else []
    for other, value in limit.sweep.point.items():
        if other != key and any(sweep.point.get(other, value) != value for sweep in sweeps):
            words.append(str(value) if other == labels.KIND else f"{data.words[other]} {value}")
    return labels.shortened(", ".join(words), labels.LONGEST_LABEL // 2)


def _amount(value: Any) -> float:
    return parse_amount(str(value))[0]


def _unit_of(limit: LimitRecord) -> tuple[str, float]:
    """As it follows a title, and how many of it make one base unit."""
    _, unit = axes.amounts_of([point.value for point in limit.points])
    return f" ({unit})" if unit else "", 1000 if unit == "ms" else 1


def _span(edge: Edge) -> list[float]:
    amounts = [_amount(v) for v in (edge.holds, edge.fails, *edge.unsure) if v is not None]
    return [min(amounts), max(amounts)]


def _fails_above(edge: Edge) -> bool:
    """A value that is unsure stands in for a side that was not seen."""
    holds, fails = (edge.unsure[0] if end is None else end for end in (edge.holds, edge.fails))
    return _amount(fails) >= _amount(holds)


def _boundary(
    name: str, spots: list[Spot], style: Look, scale: float, is_joined: bool
) -> Iterator[Series]:
    """A line joins only edges that fail on the same side: each run's first such, and so on."""
    spots = sorted(spots, key=lambda spot: spot.x)
    lines: dict[tuple[bool, int] | None, Array] = {}  # each is [spot, low and high]
    nothing = np.full((len(spots), 2), np.nan)
    for place, (_, limit) in enumerate(spots):
        sides = list(map(_fails_above, limit.edges))
        for at, edge in enumerate(limit.edges):
            line = (sides[at], sides[:at].count(sides[at]))
            lines.setdefault(line, nothing.copy())[place] = _span(edge)

    # A lone upper edge sinks out of the range where all values fail. Other lines just end there.
    marked = LOWEST_UPPER_EDGE if list(lines) == [LOWEST_UPPER_EDGE] else None
    signs = []
    for place, (_, limit) in enumerate(spots):
        if limit.edges:
            continue
        spans = lines.setdefault(marked, nothing.copy())
        if limit.outcome == "holds":
            signs.append(Sign("strays", ALWAYS_HOLDS, place))
        else:
            spans[place] = _amount(limit.points[0].value)
            signs.append(Sign("stalls", ALWAYS_FAILS, place))

    for key, spans in lines.items():
        low, high = scale * spans.T
        yield Series(
            name=name,
            x=np.array([spot.x for spot in spots]),
            y=(low + high) / 2,
            look=style,
            form="boundary" if key and is_joined and len(spots) > 1 else "points",
            low=low,
            high=high,
            signs=tuple(signs) if key == marked else (),
        )


def _curve(
    name: str, bound: Bound, values: list, places: Array, x: Axis, scale: float, number: int
) -> Series:
    """The function is given the swept value in its base unit, such as seconds."""
    amounts, unit = axes.amounts_of(values)
    if amounts is None:
        raise InputError("a bound needs a sweep over numbers", "Sweep a rate, a time or a size.")
    if (amounts == places).all():
        places = amounts = (np.geomspace if x.log else np.linspace)(
            amounts.min(), amounts.max(), BOUND_POINTS
        )
    try:
        heights = [float(bound(each / 1000 if unit == "ms" else each)) for each in amounts.tolist()]
    except Exception as error:
        mend = "Give a function that takes the swept value and returns a number."
        raise InputError(f'the bound "{name}" raised {error!r}', mend) from error
    return Series(str(name), places, scale * np.array(heights), look(1 + number))


def _y_axis(title: str, series: list[Series], tried: list[float]) -> Axis:
    ends = [each for one in series for each in (one.y, one.low, one.high) if each is not None]
    known = np.concatenate(ends)
    known = known[np.isfinite(known)]
    if not len(known) or any(sign.meaning == ALWAYS_HOLDS for one in series for sign in one.signs):
        known = np.append(known, tried if not len(known) else max(tried))
    is_wide = bool(known.min() > 0 and known.max() > WIDE * known.min())
    return axes.fitted(title, [known] if is_wide else [known, min(0, known.min())], is_wide)


def _within(series: Series, y: Axis) -> Series:
    return replace(series, y=bounds.drawable(series.y, y))


def _caption(data: MapRecord) -> str:
    found = [own for limit in data.limits for own in limits.boundaries(limit, data).values()]
    patterns = {tuple(map(_fails_above, limit.edges)) for limit in found if limit.edges}
    where = "On one side of each edge"
    if len(patterns) == 1:
        where = WHERE_IT_FAILS.get(patterns.pop(), where)
    failure = "was unstable" if found[0].until == "unstable" else "missed the tolerance"
    return (
        f"{where}, the run {failure}. The other side held in the tests that were made, "
        "which is no proof. A band shows how unsure an edge is."
    )


def _relabelled(chart: Chart, given: Mapping[str, str]) -> Chart:
    known = [chart.x.title, chart.y.title, *(series.name for series in chart.series)]
    for words in given:
        if words not in known:
            raise InputError(f'nothing is labelled "{words}"', suggest(words, known))
    series = [replace(each, name=given.get(each.name, each.name)) for each in chart.series]
    return replace(chart, panels=[Panel("", series)]).retitled(given)
