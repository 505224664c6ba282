"""Medians, bands and intervals over trials. They use ranks alone, so a diverged trial counts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import bdtr

from ddps_sim.results.records import Band


def ranked(values: Any) -> np.ndarray:
    """Sorted along the first axis, with anything undefined as the worst."""
    return np.sort(np.nan_to_num(np.array(values, dtype=float), nan=np.inf, posinf=np.inf), axis=0)


def quantile(ordered: np.ndarray, level: float) -> Any:
    """As NumPy's, which cannot interpolate beside an infinity."""
    position = level * (len(ordered) - 1)
    low, share = math.floor(position), position % 1
    return (1 - share) * ordered[low] + share * ordered[low + 1] if share else ordered[low]


def median(values: Sequence[float | None]) -> float:
    return float(quantile(ranked(values), 0.5))


def median_interval(values: Sequence[float | None]) -> list[float] | None:
    """A 95% confidence interval that holds for any distribution. It takes six trials."""
    ordered, count = ranked(values), len(values)
    outside = int((bdtr(np.arange(count), count, 0.5) <= 0.025).sum())
    return [float(ordered[outside - 1]), float(ordered[-outside])] if outside else None


def band(values: Any) -> Band:
    """The median and the central 80% of the trials."""
    ordered = ranked(values)
    levels = {"median": 0.5, "low": 0.1, "high": 0.9} if len(ordered) > 1 else {"median": 0.5}
    return Band(**{name: quantile(ordered, level).tolist() for name, level in levels.items()})
