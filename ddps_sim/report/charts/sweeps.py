"""A sweep as curves against one of its keys or, if it has many columns, as a heat map."""

import numpy as np

from ddps_sim.report import columns, labels
from ddps_sim.report.charts import axes, bounds
from ddps_sim.report.charts.curves import LEAST_FLOOR, STALLS
from ddps_sim.report.charts.description import (
    Array,
    Axis,
    Chart,
    HeatMap,
    Panel,
    Series,
    Sign,
    look,
)
from ddps_sim.report.sweeps import MARKS, MARKS_KEY, Sweep
from ddps_sim.report.view import View
from ddps_sim.results.records import RunRecord

MOST_CURVES = 5  # a sweep with more columns is drawn as a heat map
LONGEST_NAME = 20  # characters, of a value on an axis
WIDE = 20  # values that are this many times apart get a logarithmic scale
OFF_THE_MAP = "▲"
NEVER_WITHIN = "never within the tolerance"


def sweep_chart(sweep: Sweep, view: View) -> Chart | HeatMap:
    if _is_better_transposed(sweep):
        sweep = sweep.transposed()
    values = np.array([[sweep.value(run) for run in row] for row in sweep.cells], dtype=float)
    in_bounds = np.array([[bounds.ends_in_bounds(run) for run in row] for row in sweep.cells])
    if len(sweep.columns) > MOST_CURVES:
        return _heat_map(sweep, values, in_bounds, view).retitled(view.labels)
    return _curves(sweep, values, in_bounds, view).retitled(view.labels)


def _is_better_transposed(sweep: Sweep) -> bool:
    """Numbers belong on the axis, and names in the legend."""
    rows_are_names = axes.amounts_of(sweep.rows)[0] is None
    columns_are_numbers = axes.amounts_of(sweep.columns)[0] is not None
    return rows_are_names and columns_are_numbers and len(sweep.rows) <= MOST_CURVES


def _scale(sweep: Sweep, values: list[Array], some_leave: bool, view: View) -> Axis:
    known = np.concatenate([each.ravel() for each in values])
    known = known[np.isfinite(known)]
    is_wide = len(known) > 0 and known.min() > 0 and known.max() > WIDE * known.min()
    log = bool(sweep.measure in columns.ERRORS or is_wide)
    return axes.with_limits(axes.fitted(sweep.quantity, [known], log, some_leave), view.y_limits)


def _names(values: list, view: View) -> list[str]:
    names = labels.distinct(list(map(labels.value_in_words, values)), LONGEST_NAME)
    return [view.labels.get(name, name) for name in names]


def _curves(sweep: Sweep, values: Array, in_bounds: Array, view: View) -> Chart:
    unknown = [np.nan, np.nan]
    intervals = [[sweep.interval(run) or unknown for run in row] for row in sweep.cells]
    low, high = np.moveaxis(np.array(intervals, dtype=float), -1, 0)
    floors = np.array([[sweep.floor(run) for run in row] for row in sweep.cells], dtype=float)
    floors[~(floors > LEAST_FLOOR) | ~in_bounds] = np.nan
    all_in_bounds = np.array([[_all_in_bounds(run) for run in row] for row in sweep.cells])
    followed = [values[in_bounds], low[in_bounds], high[all_in_bounds], floors]
    y = _scale(sweep, followed, not (all_in_bounds.all() and np.isfinite(values).all()), view)
    x, places, is_numeric = axes.of_a_sweep(sweep.down, sweep.rows, _names(sweep.rows, view))
    order = np.argsort(places)
    has_intervals = bool((~np.isnan(low)).any())
    series = []
    for at, name in enumerate(_column_names(sweep, view)):
        runs = [sweep.cells[row][at] for row in order]
        heights = bounds.drawable(values[order, at], y, overflowed=True)
        tops = bounds.drawable(high[order, at], y, ~np.isnan(low[order, at]))
        sinks = ~in_bounds[order, at] & (values[order, at] < y.low)
        series.append(
            Series(
                name=name,
                x=places[order],
                y=np.where((heights > y.high) | sinks, np.nan, heights),
                look=look(1 + at),
                form="line and points" if is_numeric else "points",
                low=bounds.drawable(low[order, at], y) if has_intervals else None,
                high=tops if has_intervals else None,
                signs=_signs(sweep, runs, heights > y.high, sinks, tops > y.high),
            )
        )
        if np.isfinite(floors[:, at]).any():
            series.append(Series("floor", places, floors[:, at], look(0), "rings"))
    trials = len(sweep.cells[0][0].trials)
    caption = f"Points are medians of {trials} trials." if trials > 1 else ""
    if has_intervals:
        caption += " Bars are 95% confidence intervals of the median."
    return Chart(x, y, [Panel("", series)], caption)


def _all_in_bounds(run: RunRecord) -> bool:
    return all(bounds.ends_in_bounds(trial) for trial in run.trials)


def _column_names(sweep: Sweep, view: View) -> list[str]:
    if not sweep.across:
        return [""]
    key = "" if sweep.across == "algorithm" else f"{view.labels.get(sweep.across, sweep.across)} "
    names = [key + name for name in _names(sweep.columns, view)]
    return [view.labels.get(name, name) for name in names]


def _signs(
    sweep: Sweep, runs: list[RunRecord], leaves: Array, sinks: Array, bar_leaves: Array
) -> tuple:
    """A point `leaves` by the top of the chart, or `sinks` below it."""
    signs = []
    for place, run in enumerate(runs):
        if leaves[place]:
            meaning = bounds.why_it_leaves(run)
            if sweep.value(run) is None and meaning != bounds.BLOWS_UP:
                meaning = NEVER_WITHIN
            signs.append(bounds.leaving(meaning, place))
        elif sinks[place]:
            signs.append(bounds.leaving(bounds.why_it_leaves(run), place, is_below=True))
        elif bar_leaves[place]:
            signs.append(bounds.leaving(bounds.why_it_leaves(run, only_some_trials=True), place))
        if run.verdict == "stalled" and not leaves[place]:
            signs.append(Sign("stalls", STALLS, place))
    return tuple(signs)


def _heat_map(sweep: Sweep, values: Array, in_bounds: Array, view: View) -> HeatMap:
    colours = _scale(sweep, [values[in_bounds]], False, view)
    on_the_scale = in_bounds & (values <= colours.high)
    marks = [[MARKS[run.verdict].strip() for run in row] for row in sweep.cells]
    meanings = set()
    for row, column in np.argwhere(~on_the_scale):
        run = sweep.cells[row][column]
        marks[row][column] = OFF_THE_MAP
        meanings.add(NEVER_WITHIN if sweep.value(run) is None else bounds.why_it_leaves(run))
    caption = MARKS_KEY
    if meanings:
        caption += f", {OFF_THE_MAP} {' or '.join(sorted(meanings))}"
    return HeatMap(
        x=axes.of_names(sweep.across, _names(sweep.columns, view)),
        y=axes.of_names(sweep.down, _names(sweep.rows, view)),
        colours=colours,
        values=np.where(on_the_scale, np.maximum(values, colours.low), np.nan),
        marks=marks,
        caption=caption,
    )
