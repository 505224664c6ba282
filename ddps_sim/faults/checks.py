"""Refuses nonsense from a fault, naming it. The answers may be numbers or arrays."""

from typing import Any

import numpy as np

from ddps_sim.core.parts import misbehaved
from ddps_sim.core.units import LONGEST_DURATION
from ddps_sim.faults.base import Fate, Fault

MOST_DUPLICATES = 100  # of one message, by one fault
MOST_SLOWDOWN = 1e6  # the factor on one round's compute time


def check_fate(fault: Fault, fate: Any) -> None:
    if not isinstance(fate, Fate):
        raise misbehaved(fault, f"returned {fate!r:.60}, not a Fate or None")
    if type(fate.lost) is not bool and not _holds_truths(fate.lost):
        raise misbehaved(fault, f"returned lost={fate.lost!r:.60}, not true or false")
    _check_range(fault, "a delay", fate.delay, LONGEST_DURATION)
    _check_range(fault, "a number of duplicates", fate.duplicates, MOST_DUPLICATES)
    if not isinstance(fate.duplicates, int) and np.any(np.mod(1.0 * fate.duplicates, 1)):
        raise misbehaved(fault, f"returned {fate.duplicates!r:.60} duplicates, not a whole number")


def check_slowdown(fault: Fault, factor: Any) -> None:
    _check_range(fault, "a slowdown", factor, MOST_SLOWDOWN)


def _holds_truths(value: Any) -> bool:
    return np.asarray(value).dtype == bool or bool(np.isin(value, (0, 1)).all())


def _check_range(fault: Fault, what: str, value: Any, most: float) -> None:
    try:
        fits = (value >= 0) & (value <= most)  # NaN is neither
        if fits is True or np.all(fits):
            return
        misfits = np.extract(np.logical_not(fits), value)
        value = misfits[0].item()
    except TypeError:
        pass
    raise misbehaved(fault, f"returned {what} of {value!r:.60}, not a number from 0 to {most:,.0f}")
