"""Medians, bands and intervals over trials. They use ranks alone, so a diverged trial counts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import bdtr

from ddps_sim.results.records import Band

TAIL = 0.025  # the chance left on each side of a 95% interval
BAND_LOW = 0.1  # the quantile at the bottom of the central 80%
BAND_HIGH = 0.9  # and that at its top


def ranked(values: Any) -> np.ndarray:
    """Sorted along the first axis, with anything undefined as the worst."""
    numbers = np.array(values, dtype=float)
    return np.sort(np.where(np.isnan(numbers), np.inf, numbers), axis=0)


def quantile(ordered: np.ndarray, level: float) -> Any:
    """As NumPy's, which cannot interpolate beside an infinity."""
    position = level * (len(ordered) - 1)
    low = math.floor(position)
    share = position % 1
    if share == 0:
        return ordered[low]
    return (1 - share) * ordered[low] + share * ordered[low + 1]


def median(values: Sequence[float | None]) -> float:
    return float(quantile(ranked(values), 0.5))


def median_interval(values: Sequence[float | None]) -> list[float] | None:
    """A 95% confidence interval that holds for any distribution. It takes six trials."""
    ordered = ranked(values)
    count = len(values)
    # For each k, the chance that at most k trials fall below the true median.
    chances = bdtr(np.arange(count), count, 0.5)
    rank = int((chances <= TAIL).sum())  # of each end, counted from its own side
    if rank == 0:
        return None
    return [float(ordered[rank - 1]), float(ordered[-rank])]


def band(values: Any) -> Band:
    """The median and the central 80% of the trials."""
    ordered = ranked(values)
    middle = quantile(ordered, 0.5).tolist()
    if len(ordered) == 1:
        return Band(median=middle)
    low = quantile(ordered, BAND_LOW).tolist()
    high = quantile(ordered, BAND_HIGH).tolist()
    return Band(median=middle, low=low, high=high)
