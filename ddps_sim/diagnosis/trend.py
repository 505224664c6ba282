"""How one trial's error went, over the last three doublings of its number of rounds."""

import math
import statistics
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ddps_sim.core.columns import OBJECTIVE_VALUE
from ddps_sim.problems.target import Target
from ddps_sim.results.trial_records import Diagnostics, History, Trial
from ddps_sim.solver.goal import SAMPLES_A_DOUBLING

Array = np.ndarray
# Each doubling is looked at just where it was sampled. Between samples, a spike would be smeared.
POINTS = SAMPLES_A_DOUBLING + 1
QUARTER = POINTS // 4
LAST_POINTS = 6  # about the last tenth of the rounds
LONG_BEFORE = 1 / np.array([64, 32, 16])  # shares of the rounds
TO_THE_END = 0.4  # doublings, from the middle of the last one to the middle of those points
TINY = 1e-300  # stands in for zero, so that it has a logarithm
HUGE = 1e300  # and this for a number that has overflowed, until the logarithms are interpolated


class Doublings(NamedTuple):
    """The typical value of something in each of the last three doublings of the rounds."""

    first: float
    middle: float
    last: float


class Descent(NamedTuple):
    """How far the objective at the agents' mean has fallen by the last quarter of the rounds."""

    in_all: float
    lately: float  # since their second quarter


@dataclass(frozen=True)
class ErrorTrend:
    """The few numbers that a verdict goes by."""

    trial: Trial
    diagnostics: Diagnostics
    rounds: int
    errors: Doublings
    long_before: float  # the typical error at a 64th to a 16th of the rounds
    peaks: Doublings  # the highest error in each
    final: float  # the error in the last tenth of the rounds
    final_range: tuple[float, float]  # its lowest and highest there
    shortfall: float  # as `final`, even if the target measures the error in another way
    disagreement: float  # in the last tenth too
    movement: float  # the furthest that the estimates then go from one sample to the next
    earlier_movement: float  # and how far they typically go in the middle doubling
    scatter: float  # of the error about a smooth curve in the last doubling, as a logarithm
    negligible: float  # an error below this is as good as none
    descent: Descent | None  # if there is no optimum

    @property
    def earlier_slope(self) -> float:
        """The power of the round count that the error went as, up to the middle doubling."""
        return _slope(self.errors.first, self.errors.middle)

    @property
    def slope(self) -> float:
        """The same, from the middle doubling to the last."""
        return _slope(self.errors.middle, self.errors.last)

    @property
    def latest_slope(self) -> float:
        """The same, from the last doubling to its own end."""
        return _slope(self.errors.last, self.final) / TO_THE_END

    @property
    def slope_of_peaks(self) -> float:
        """The less steep of their two slopes."""
        peaks = self.peaks
        return max(_slope(peaks.first, peaks.middle), _slope(peaks.middle, peaks.last))

    @property
    def has_arrived(self) -> bool:
        return self.final < self.negligible


def _slope(before: float, after: float) -> float:
    return math.log2(max(after, TINY)) - math.log2(max(before, TINY))


def trend_of(
    trial: Trial, history: History, diagnostics: Diagnostics, target: Target
) -> ErrorTrend:
    rounds = np.array(history.round)
    halvings = np.array([[2], [1], [0]]) + np.linspace(1, 0, POINTS)
    points = rounds[-1] / 2**halvings

    def logarithms(series: list[float]) -> Array:
        """[doubling, point]."""
        values = np.fmin(series[: len(rounds)], HUGE)  # which a NaN becomes too
        between = np.interp(points, rounds, np.log(np.maximum(values, TINY)))
        if values.max() == HUGE:
            between[np.interp(points, rounds, 1.0 * (values == HUGE)) > 0] = np.inf
        return between

    errors = logarithms(diagnostics.errors)
    last_tenth = errors[-1, -LAST_POINTS:]
    all_errors = diagnostics.errors[: len(rounds)]
    movements = logarithms(history.movement)
    return ErrorTrend(
        trial=trial,
        diagnostics=diagnostics,
        rounds=trial.rounds if trial.has_stalled else int(rounds[-1]),
        errors=_typical(errors),
        long_before=float(np.median(np.interp(rounds[-1] * LONG_BEFORE, rounds, all_errors))),
        peaks=Doublings(*np.exp(errors.max(axis=1)).tolist()),
        final=_final(errors),
        final_range=(math.exp(min(last_tenth)), math.exp(max(last_tenth))),
        shortfall=_final(logarithms(getattr(history, target.shortfall))),
        disagreement=_final(logarithms(history.consensus)),
        movement=math.exp(movements[-1, -LAST_POINTS:].max()),
        earlier_movement=_typical(movements).middle,
        scatter=_scatter(errors[-1]),
        negligible=target.negligible_error,
        descent=None if target.optimum else _descent(rounds, getattr(history, OBJECTIVE_VALUE)),
    )


def _descent(rounds: Array, values: list[float]) -> Descent:
    quarters = rounds[-1] * (np.array([[0.25], [0.75]]) + np.linspace(0, 0.25, POINTS))
    earlier, lately = np.median(np.interp(quarters, rounds, values), axis=1)
    return Descent(in_all=float(values[0] - lately), lately=float(earlier - lately))


def _scatter(logarithms: Array) -> float:
    if not np.isfinite(logarithms).all():
        return math.inf
    return float(np.std(logarithms - _nearest_parabola() @ logarithms))


@cache
def _nearest_parabola() -> Array:
    """The matrix that takes the points of a doubling to the parabola that fits them best."""
    powers = np.vander(np.linspace(-1, 1, POINTS), 3)
    return powers @ np.linalg.pinv(powers)


def _typical(logarithms: Array) -> Doublings:
    """The mean of the middle half, which neither a spike nor a slow swing can carry."""
    middle_half = np.sort(logarithms, axis=1)[:, QUARTER:-QUARTER]
    return Doublings(*np.exp(middle_half.mean(axis=1)).tolist())


def _final(logarithms: Array) -> float:
    return math.exp(statistics.median(logarithms[-1, -LAST_POINTS:].tolist()))
