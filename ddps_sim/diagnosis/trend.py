"""The shape of one trial's error."""

import math
from dataclasses import dataclass

import numpy as np

from ddps_sim.results.records import History

Array = np.ndarray
LATELY = 0.75  # what happens from this share of a run on is taken to last


@dataclass(frozen=True)
class Trend:
    """Medians over the last three doublings of the round count."""

    early: float
    middle: float
    late: float
    final: float
    disagreement: float  # these two over the last doubling
    movement: float
    rising: bool  # steadily, as the run ends

    @classmethod
    def of(cls, history: History, unique: bool) -> "Trend":
        rounds, error = np.array(history.round), np.array(history.residual)
        if not unique:  # any minimiser will do, so agreeing on a small gap is what counts
            error = np.array(history.gap) / (history.gap[0] or 1.0) + history.consensus
        # At evenly spread points of each window, so that the windows are alike.
        points = rounds[-1] / 2 ** (np.arange(3)[::-1, None] + np.linspace(0, 1, 25))
        series = [np.interp(points, rounds, error)]
        series += [np.interp(points[2:], rounds, v) for v in (history.consensus, history.movement)]
        early, middle, late, disagreement, movement = (
            np.sort(np.vstack(series))[:, 12] + 1e-300
        ).tolist()
        ending = error[rounds >= rounds[-1] / 2]
        rising = any(_rises(ending[-count:]) for count in (8, 14, len(ending)))
        return cls(early, middle, late, float(error[-1]), disagreement, movement, rising)

    @property
    def slope(self) -> float:
        """The power of the round count that the error goes as."""
        return (math.log2(self.late) - math.log2(self.early)) / 2

    @property
    def latest_slope(self) -> float:
        return math.log2(self.late) - math.log2(self.middle)


def _rises(values: Array) -> bool:
    """Noise seldom goes up in nine of ten samples."""
    return bool(values[-1] > 1.15 * values[0] and np.mean(values[1:] > values[:-1]) > 0.88)
