"""The verdict on one trial, from the shape of its history and from what is known to be wrong.

A flat residual alone could be a slow run, and a falling one could be heading for a floor. So
`biased` needs a cause as well as a plateau, and `converging` needs there to be no cause.
"""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np

from ddps_sim.results.records import Verdict

VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
LATELY = 0.75  # a verdict goes by the run from this share of it on
FEWEST_ROUNDS = 40
EXACT = 1e-8  # a residual this small is at the accuracy of the optimum


@dataclass(frozen=True)
class Trend:
    """Medians over the last three doublings of the round count."""

    early: float
    middle: float
    late: float
    disagreement: float  # these two over the last doubling
    movement: float

    @classmethod
    def of(cls, rounds: np.ndarray, error: np.ndarray, *others: np.ndarray) -> "Trend":
        """`others` are the disagreement and the movement."""

        def typical(values: np.ndarray, doublings_back: int) -> float:
            # At evenly spread points of the window, so that the windows are alike.
            points = rounds[-1] / 2 ** (doublings_back + np.linspace(0, 1, 25))
            return float(np.median(np.interp(points, rounds, values))) + 1e-300

        return cls(*(typical(error, back) for back in (2, 1, 0)), *(typical(v, 0) for v in others))

    @property
    def slope(self) -> float:
        """The power of the round count that the error goes as."""
        return math.log2(self.late / self.early) / 2

    @property
    def latest_slope(self) -> float:
        return math.log2(self.late / self.middle)


@dataclass(frozen=True)
class Case:
    """What is known of a trial, besides its trend."""

    rounds: int
    final: float  # the last error
    stalled: bool
    has_cause: bool  # a lasting reason for settling in the wrong place
    past_limit: bool  # ε is, so disagreement must grow in the end
    shaken: bool  # faults push the estimates about, so restlessness is not instability
    floor: float | None
    step_power: float
    baseline: Trend | None  # the ideal's, if this is its algorithm and it is not biased itself


def classify(trend: Trend, case: Case) -> Verdict:
    if case.stalled:
        return "stalled"
    if not case.final < 1e3:  # NaN too
        return "unstable"
    if case.final < EXACT:
        return "converging"
    if case.rounds < FEWEST_ROUNDS:
        return "undecided"
    if _unstable(trend, case):
        return "unstable"
    if case.has_cause:
        return "biased" if _settled(trend, case) else "undecided"
    # The error falls as the step does, at best. A third of that pace is clear progress.
    pace = -max(0.08, min(case.step_power, 0.5) / 3)
    falling = trend.slope < pace and trend.latest_slope < pace and case.final < 1.5 * trend.late
    healthy = falling and case.final < 1 and not case.past_limit
    return "converging" if healthy and not _drops_behind(trend, case.baseline) else "undecided"


def _drops_behind(trend: Trend, baseline: Trend | None) -> bool:
    """The sign of a floor whose cause is not known."""
    return (
        baseline is not None
        and trend.late > 1.5 * baseline.late
        and trend.slope > 0.5 * baseline.slope
    )


def _unstable(trend: Trend, case: Case) -> bool:
    if trend.late > 10 and trend.latest_slope > 0.7:
        return True
    lasting = trend.latest_slope > -0.1 and trend.slope > -0.15
    restless = trend.movement > 0.25 * trend.late
    if case.past_limit and trend.disagreement > 0.3 * trend.late:
        growing = trend.latest_slope > 0.5
        # On a curved set, an instability can also freeze with the agents spread far apart.
        return (restless or not case.has_cause) and (growing or (lasting and trend.late > 0.1))
    return lasting and restless and trend.late > (3 if case.shaken else 0.5)


def _settled(trend: Trend, case: Case) -> bool:
    if case.floor is not None:
        return abs(trend.late / case.floor - 1) < 0.2 and abs(trend.latest_slope) < 0.25
    # A run that has barely started looks flat too, but each doubling gains more than the last.
    gains = trend.early - trend.middle, trend.middle - trend.late
    if trend.late > 0.5 and gains[1] > 0.9 * gains[0] > 0:
        return False
    if case.baseline and trend.late < 1.3 * case.baseline.late:
        return False
    return trend.slope > -0.12 and abs(trend.latest_slope) < 0.2
