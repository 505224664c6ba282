"""Where a run's error stands at the last round that was checked, and where it is going.

A sentence takes both its verb and its number from here, so the two cannot disagree.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from ddps_sim.diagnosis.trend import ErrorTrend
from ddps_sim.diagnosis.verdict import NOISY
from ddps_sim.results.statistics import median

CHANGE = 1.18  # the factor by which an error must change, to be said to fall or rise
SMOOTH_CHANGE = 1.1  # the same, if its scatter is below the next
SMOOTH = 0.02
STEADY = 1.25  # a level error stays within this factor, and a falling one turns back by no more
FAR_APART = 2.0
SWINGING = 0.45  # a scatter, at which it is not level even if its typical values are


class Direction(Enum):
    """What the error does over the last three quarters of the rounds."""

    FALLING = auto()
    LEVEL = auto()
    RISING = auto()
    WANDERING = auto()


class Ending(NamedTuple):
    """Each number is the median of the trials that were checked. It is infinite on overflow."""

    earlier: float  # the typical error from a quarter to a half of the rounds
    lately: float  # and in their second half
    final: float  # in their last tenth, as are the next two
    final_range: tuple[float, float]
    disagreement: float
    scatter: float
    negligible: float

    @property
    def has_arrived(self) -> bool:
        return self.final < self.negligible

    @property
    def direction(self) -> Direction:
        earlier, lately, final = levels = self[:3]
        lowest, highest = self.final_range
        change = SMOOTH_CHANGE if self.scatter < SMOOTH else CHANGE
        # A noisy error must have moved in its whole last doubling, or stayed away at the end.
        margin = CHANGE * math.exp(min(self.scatter, 1) / 2) if self.scatter > NOISY else 1 / CHANGE
        has_fallen = lately < earlier / max(margin, 1) or highest < min(earlier, lately) / FAR_APART
        has_risen = lately > earlier * margin or lowest > max(earlier, lately) * FAR_APART
        if has_fallen and final < earlier / change and final < STEADY * lately:
            return Direction.FALLING
        if has_risen and final > earlier * change and final > lately / STEADY:
            return Direction.RISING
        is_level = max(levels) <= STEADY * min(levels) and self.scatter < SWINGING
        return Direction.LEVEL if is_level else Direction.WANDERING


def ending_of(trends: list[ErrorTrend]) -> Ending:
    lowests, highests = zip(*(trend.final_range for trend in trends), strict=True)
    return Ending(
        earlier=median([trend.errors.middle for trend in trends]),
        lately=median([trend.errors.last for trend in trends]),
        final=median([trend.final for trend in trends]),
        final_range=(median(lowests), median(highests)),
        disagreement=median([trend.disagreement for trend in trends]),
        scatter=median([trend.scatter for trend in trends]),
        negligible=trends[0].negligible,
    )
