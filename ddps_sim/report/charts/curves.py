"""Charts of one column of the history, with a curve for each run."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ddps_sim.core.columns import HELD_OUT
from ddps_sim.core.errors import counted
from ddps_sim.report import columns, labels
from ddps_sim.report.charts import axes, bounds
from ddps_sim.report.charts.description import Array, Axis, Chart, Look, Panel, Series, Sign, look
from ddps_sim.report.comparison import Layout, by_run, comparison_in
from ddps_sim.report.selection import plotted
from ddps_sim.report.tables import contenders
from ddps_sim.report.view import View
from ddps_sim.results.records import RunRecord, StudyRecord

BEST_GAP = "best gap so far"  # it is drawn like a column
LEAST_FLOOR = 1e-6  # a floor is drawn only above this
WIDE = 100  # a positive column whose values are this many times apart gets a logarithmic axis
ENVELOPE_START = 8  # the first round in which the envelope is drawn
ENVELOPE_LOOK = Look(99, "#8C8C8C", (1.5, 1.5))
STALLS = "the run stalls"
EVENT = "a fault begins or ends"


class Shown(NamedTuple):
    """A run as it stands in a chart."""

    run: RunRecord
    label: str
    look: Look


@dataclass(frozen=True)
class Curve:
    """One column of one run, from round 1 to its end or its stall."""

    run: RunRecord
    rounds: Array
    median: Array
    low: Array | None
    high: Array | None
    in_bounds: Array  # whether the run is, at each point
    band_in_bounds: Array
    floor: float | None

    @property
    def ends_in_bounds(self) -> bool:
        return bounds.ends_in_bounds(self.run)


def stall_round(run: RunRecord) -> int | None:
    """As its sentence gives it. None if it does not stall, or only when it is run on."""
    if run.verdict != "stalled":
        return None
    stalls = [trial.rounds for trial in run.trials if trial.has_stalled]
    typical = run.checked.rounds if run.checked else 0  # older results have the sample before it
    return min((round for round in stalls if round >= typical), default=None)


def curve_of(run: RunRecord, column: str, data: StudyRecord) -> Curve | None:
    """None if the run lacks that column."""
    shortfall = run.curves.band(data.shortfall)
    band = run.curves.band(column)
    lines = [band.median, band.low, band.high] if band else [None] * 3
    if column == BEST_GAP:
        lines = [[None, *run.rate.best_gap], None, None]
    if lines[0] is None or shortfall is None:
        return None
    median, low, high = (None if line is None else _to_its_end(run, line) for line in lines)
    assert median is not None
    ends_between_samples = (stall_round(run) or 0) > run.curves.round[-1]
    if ends_between_samples and column in ("residual", "gap", "consensus"):
        median[-1] = getattr(run, column)
    apart = run.curves.consensus
    floor = run.predicted_residual if column == "residual" else None
    return Curve(
        run=run,
        rounds=places_along(run, "round"),
        median=median,
        low=low,
        high=high,
        in_bounds=_in_bounds(run, shortfall.median, apart.median),
        band_in_bounds=_in_bounds(
            run, shortfall.high or shortfall.median, apart.high or apart.median
        ),
        floor=floor if floor and floor > LEAST_FLOOR else None,
    )


def _in_bounds(run: RunRecord, shortfalls: list, disagreements: list) -> Array:
    furthest = np.maximum(_to_its_end(run, shortfalls), _to_its_end(run, disagreements))
    return bounds.is_in_bounds(furthest)


def _to_its_end(run: RunRecord, line: list) -> Array:
    """Without round 0. A stall may fall between two samples, so it gets a point of its own."""
    values = np.array(line, dtype=float)
    stall = stall_round(run)
    if stall is None:
        return values[1:]
    rounds = np.array(run.curves.round)
    return np.append(values[(rounds > 0) & (rounds < stall)], np.interp(stall, rounds, values))


def places_along(run: RunRecord, along: str) -> Array:
    """The horizontal places of the points of its curves."""
    values = columns.median_of(run, columns.ALONG[along])
    assert values is not None
    places = _to_its_end(run, values.tolist())
    if stall := stall_round(run):
        before = np.array(run.curves.round) <= stall
        last_round = np.array(run.curves.round)[before][-1]
        if last_round:  # each of these grows steadily
            places[-1] = values[before][-1] * stall / last_round
        if along == "round":
            places[-1] = stall
    return places


def has(run: RunRecord, along: str) -> bool:
    return columns.median_of(run, columns.ALONG[along]) is not None


def x_axis(runs: list[RunRecord], along: str, log: bool) -> Axis:
    title = columns.COSTS.get(columns.ALONG[along], along)
    places = [places_along(run, along) for run in runs]
    return axes.fitted(title, places if log else [0, *places], log)


def y_axis(curves: list[Curve], column: str, data: StudyRecord) -> Axis:
    """Its top follows the runs that stay in bounds, if any does."""
    staying = [curve for curve in curves if curve.ends_in_bounds] or curves
    values: list = [1] if column == data.shortfall else []  # which every run starts at
    for curve in staying:
        values += [curve.median[curve.in_bounds], curve.floor or np.nan]
        if curve.low is not None and curve.high is not None:
            values += [curve.low[curve.in_bounds], curve.high[curve.band_in_bounds]]
    for curve in curves:  # one that blows up is followed from where it starts, and down from there
        within = curve.median[curve.in_bounds & (curve.median != 0)]
        if len(within) and not curve.ends_in_bounds:
            values += [within[0], within.min()]
    if column == HELD_OUT["accuracy"]:  # which cannot blow up, whatever its run does
        values += [curve.median for curve in curves]
    some_leave = not all(curve.band_in_bounds.all() for curve in curves)
    if not any(np.isfinite(each).any() for each in values):
        values = [1, bounds.OUT_OF_BOUNDS]
    title = (columns.titles(data) | {BEST_GAP: "best objective gap so far"})[column]
    return axes.fitted(title, values, _is_logarithmic(column, values), headroom=some_leave)


def _is_logarithmic(column: str, values: list) -> bool:
    if column in (*columns.ERRORS, BEST_GAP):
        return True
    known = np.concatenate([np.ravel(each) for each in values])
    known = known[np.isfinite(known)]
    return bool(known.min() > 0 and known.max() > WIDE * known.min())


def series_of(curve: Curve, entry: Shown, along: str, x: Axis, y: Axis) -> Series:
    run = curve.run
    median = bounds.drawable(curve.median, y, ~curve.in_bounds)
    low = high = None
    if curve.low is not None and curve.high is not None:
        low = bounds.drawable(curve.low, y, ~curve.in_bounds)
        high = bounds.drawable(curve.high, y, ~curve.band_in_bounds)
    signs = []
    if (place := bounds.where_it_leaves(median, y)) is not None:
        signs.append(bounds.leaving(bounds.why_it_leaves(run), place))
    elif high is not None and (place := bounds.where_it_leaves(high, y)) is not None:
        signs.append(bounds.leaving(bounds.why_it_leaves(run, only_some_trials=True), place))
    elif not curve.ends_in_bounds and (place := bounds.where_it_leaves(median, y, downwards=True)):
        signs.append(bounds.leaving(bounds.why_it_leaves(run), place, is_below=True))
    places = places_along(run, along)
    if (stall := stall_round(run)) is not None:
        detail = f"stalls after {counted(stall, 'round')}"
        signs.append(Sign("stalls", STALLS, len(median) - 1, detail))
        places[-1] = max(places[-1], x.low)  # no logarithmic axis has round 0
    for mark in run.marks:
        place = float(np.interp(mark.round, curve.rounds, np.arange(len(median))))
        signs.append(Sign("event", EVENT, place, mark.what))
    return Series(
        name=entry.label,
        x=np.where(places > 0 if x.log else True, places, np.nan),
        y=median,
        look=entry.look,
        low=low,
        high=high,
        floor=curve.floor,
        signs=tuple(signs),
    )


def entries(runs: list[RunRecord], data: StudyRecord, view: View) -> list[Shown]:
    """Ink is kept for the ideal run."""
    first = 0 if runs[0].name == runs[0].ideal else 1
    names = labels.labels_of(runs, data, view.labels)
    return [Shown(run, names[at], look(first + at)) for at, run in enumerate(runs)]


def panels_in(data: StudyRecord, view: View, most: int) -> dict[str, list[Shown]]:
    """By their titles. Unless the user chooses the runs, about `most` are in each."""
    layout = None
    if view.panels:
        layout = by_run(data, view.runs or contenders(data), view.labels)
    elif view.panels is None and not view.runs:
        layout = comparison_in(data, view.labels)
    if layout:
        return panels_of(layout, data)
    return {"": entries(view.runs or plotted(data, most), data, view)}


def panels_of(layout: Layout, data: StudyRecord) -> dict[str, list[Shown]]:
    """A method has the same look in each. A single one is shown beside the ideal run."""
    panels = {}
    for title, runs in layout.columns.items():
        panels[title] = [
            Shown(run, method, look(1 + layout.methods.index(method)))
            for method, run in runs.items()
        ]
        if len(layout.kinds) == 1 and not layout.is_tuned:
            panels[title].insert(0, Shown(data.runs[0], data.runs[0].name, look(0)))
    return panels


def chart_of(
    panels: dict[str, list[Shown]], data: StudyRecord, column: str, along: str, view: View
) -> Chart | None:
    """None if no run has these two columns."""
    runs = {entry.run.name: entry.run for panel in panels.values() for entry in panel}
    found = {name: curve_of(run, column, data) for name, run in runs.items() if has(run, along)}
    curves = {name: curve for name, curve in found.items() if curve}
    if not curves:
        return None
    is_log = (view.x_axis or data.scenario.report.x_axis).lower() == "log"
    x = x_axis([curve.run for curve in curves.values()], along, is_log)
    y = axes.with_limits(y_axis(list(curves.values()), column, data), view.y_limits)
    drawn = []
    for title, panel in panels.items():
        own = [entry for entry in panel if entry.run.name in curves]
        series = [series_of(curves[entry.run.name], entry, along, x, y) for entry in own]
        drawn.append(Panel(title, series))
    words = caption(list(curves.values()), data, is_a_selection=not view.runs)
    return Chart(x, y, drawn, words).retitled(view.labels)


def caption(curves: list[Curve], data: StudyRecord, is_a_selection: bool) -> str:
    sentences = []
    if any(curve.low is not None for curve in curves):
        sentences.append(
            f"Lines are medians of {data.scenario.trials} trials. "
            "Bands show their spread: the central 80%."
        )
    shown = sum(curve.run.name != curve.run.ideal for curve in curves)
    total = len(contenders(data)) - 1
    if is_a_selection and shown < total:
        sentences.append(f"These are {shown} of {total} runs, from the best to the worst.")
    return " ".join(sentences)


def rates_chart(shown: list[Shown], data: StudyRecord, view: View) -> Chart | None:
    """The best gap so far, beside the rate that the paper proves."""
    named = []
    for entry in shown:
        slope = entry.run.rate.slope
        label = entry.label if slope is None else f"{entry.label}, slope {slope:.2f}"
        named.append(entry._replace(label=label))
    chart = chart_of({"": named}, data, BEST_GAP, "round", replace(view, x_axis="log"))
    if chart:
        chart.panels[0].series.append(envelope(shown[0].run))
    return chart


def envelope(run: RunRecord) -> Series:
    """c ln k/√k, with the least c that keeps it above the run's best gap from k = 8.

    The paper's own constant involves Γ and γ of Lemma 1, which it does not give.
    """
    sampled = np.array(run.curves.round[1:], dtype=float)
    covered = sampled >= ENVELOPE_START
    rounds = sampled[covered]
    shape = np.log(rounds) / np.sqrt(rounds)
    ratios = np.array(run.rate.best_gap, dtype=float)[covered] / shape
    factor = ratios[np.isfinite(ratios)].max(initial=0) or np.nan
    return Series("c ln k/√k", rounds, factor * shape, ENVELOPE_LOOK)
