"""The range of an axis, and its ticks."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.units import parse_amount, significant
from ddps_sim.report.charts.description import Array, Axis, Tick

Limits = tuple[float | None, float | None]
MARGIN = 0.04  # the share of its range that an axis adds at each end
HEADROOM = 0.12  # and at its top, if a curve must be seen to leave there
MOST_DECADES = 20  # anything further below the top is rounding
FEWEST_TICKS = 3
MOST_TICKS = 7
MOST_NAMES = 13  # on an axis of names
PLAIN = (1e-3, 1e4)  # if any tick is outside these, all of them are written with exponents
PLAIN_WHEN_LINEAR = (1e-4, 1e6)
WIDE = 20  # values that are this many times apart may get a logarithmic axis
FIGURES = 12  # that a tick keeps, which takes rounding errors off it
ROUNDING = 1e-9


def fitted(title: str, values: Iterable[Any], log: bool, headroom: bool = False) -> Axis:
    """One that holds all the values that it can show. Each of `values` may be an array."""
    shown = np.concatenate([np.zeros(0), *(np.ravel(each) for each in values)], dtype=float)
    shown = shown[np.isfinite(shown)]
    if log and not (shown > 0).any():
        log = False
    if log:
        shown = np.log10(shown[shown > 0])
    low, high = (shown.min(), shown.max()) if len(shown) else (0.0, 1.0)
    if log:
        low = max(low, high - MOST_DECADES)
    span = high - low
    if span <= ROUNDING * max(abs(low), abs(high), 1 if log else 0):  # all are the same
        span = 1.0 if log else abs(high) or 1.0
        low -= span / 2
        high += span / 2
    low -= MARGIN * span
    high += (HEADROOM if headroom else MARGIN) * span
    if log:
        return between(title, 10**low, 10**high, log)
    return between(title, low, high, log)


def between(title: str, low: float, high: float, log: bool) -> Axis:
    places = _logarithmic_ticks(low, high) if log else _linear_ticks(low, high)
    return Axis(title, float(low), float(high), log, _labelled(places, log))


def with_limits(axis: Axis, limits: Limits | None) -> Axis:
    """A limit that is None stays as it is."""
    if limits is None:
        return axis
    low, high = limits
    low = axis.low if low is None else low
    high = axis.high if high is None else high
    if not low < high:
        cause = f"the y limits would be {low:g} and {high:g}"
        raise InputError(cause, "Give a lower and a higher value, in that order.")
    if axis.log and low <= 0:
        cause = f"the axis of the {axis.title} is logarithmic, so it cannot begin at {low:g}"
        raise InputError(cause, "Give y limits above 0.")
    return between(axis.title, low, high, axis.log)


def of_names(title: str, names: Sequence[str]) -> Axis:
    """The first name is at 0, the next at 1, and so on."""
    stride = math.ceil(len(names) / MOST_NAMES)
    ticks = [Tick(at, names[at]) for at in range(0, len(names), stride)]
    return Axis(title, -0.5, len(names) - 0.5, False, ticks)


def of_a_sweep(title: str, values: Sequence[Any], names: Sequence[str]) -> tuple[Axis, Array, bool]:
    """With the place of each value on it, and whether those places are the values themselves."""
    amounts, unit = amounts_of(values)
    if amounts is None:
        return of_names(title, names), np.arange(len(values), dtype=float), False
    log = _is_geometric(amounts[amounts > 0])
    if log and amounts.min() <= 0:  # which no logarithmic axis can show
        return of_names(title, names), np.arange(len(values), dtype=float), False
    axis = fitted(f"{title} ({unit})" if unit else title, [amounts], log)
    gaps = np.diff(np.sort(axis.share(amounts)))
    if len(amounts) <= MOST_TICKS and (gaps > 1 / (MOST_TICKS + 2)).all():
        axis = replace(axis, ticks=_labelled(sorted(amounts.tolist()), log))
    return axis, amounts, True


def amounts_of(values: Sequence[Any]) -> tuple[Array | None, str]:
    """Numbers, rates or durations as plain numbers, with their unit. None if they are words."""
    try:
        amounts, units = zip(*(parse_amount(str(value)) for value in values), strict=True)
    except InputError:
        return None, ""
    unit = max(units)
    if unit == "s" and max(amounts) < 1:
        return 1000 * np.array(amounts), "ms"
    return np.array(amounts), unit


def _is_geometric(amounts: Array) -> bool:
    """Whether they span a wide range, and lie more evenly on a logarithmic scale."""
    ordered = np.unique(amounts)
    if len(ordered) < FEWEST_TICKS or ordered[-1] < WIDE * ordered[0]:
        return False
    linear = np.diff(ordered)
    logarithmic = np.diff(np.log(ordered))
    return bool(logarithmic.min() / logarithmic.sum() > linear.min() / linear.sum())


def _logarithmic_ticks(low: float, high: float) -> list[float]:
    first = math.ceil(math.log10(low) - ROUNDING)
    last = math.floor(math.log10(high) + ROUNDING)
    if last - first + 1 >= FEWEST_TICKS:
        stride = math.ceil((last - first + 1) / MOST_TICKS)
        return [10.0**power for power in range(first, last + 1) if power % stride == 0]
    for digits in ((1, 3), (1, 2, 5)):
        places = [digit * 10.0**power for power in range(first - 1, last + 1) for digit in digits]
        places = [place for place in places if low <= place <= high]
        if len(places) >= FEWEST_TICKS + (len(digits) == 2):
            return places
    return _linear_ticks(low, high)


def _linear_ticks(low: float, high: float) -> list[float]:
    shortest = (high - low) / (MOST_TICKS - 1)
    power = 10.0 ** math.floor(math.log10(shortest))
    stride = next(digit * power for digit in (1, 2, 5, 10) if digit * power >= shortest)
    first = math.ceil(low / stride - ROUNDING)
    last = math.floor(high / stride + ROUNDING)
    return [count * stride for count in range(first, last + 1)]


def _labelled(places: list[float], log: bool) -> list[Tick]:
    places = [significant(place, FIGURES) for place in places]
    smallest, largest = PLAIN if log else PLAIN_WHEN_LINEAR
    is_plain = all(smallest <= abs(place) <= largest for place in places if place)
    return [Tick(place, _label(place, is_plain)) for place in places]


def _label(place: float, is_plain: bool) -> str:
    if is_plain or place in (0, 1, 10):
        return f"{place:,.{FIGURES}g}"
    digits, exponent = f"{place:.{FIGURES}e}".split("e")
    return f"{float(digits):.{FIGURES}g}e{int(exponent)}"
