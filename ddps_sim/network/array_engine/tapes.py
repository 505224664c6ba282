"""Numbers that are drawn ahead for the event loop: a tape for each random stream.

NumPy and the faults' own Python code fill the tapes, so each holds just what SimPy would get.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddps_sim.core.compiled import exact
from ddps_sim.core.randomness import NUMBERS_AHEAD
from ddps_sim.network.array_engine.world import TAPE, World
from ddps_sim.network.timeline import NONE

Array = np.ndarray
Fill = Callable[[Array, int], Any]
"""Gives the next so many numbers of some streams, [stream, number]; or those and their marks."""

# The marks of a fate, which add up.
LOST = 1
ABSENT = 2
DUPLICATE = 4  # for each one

MARGIN = 3  # the most numbers that one event takes from a tape
NO_MARGIN = -(2**62)  # for a tape that is never refilled, and so must never seem short
LONGEST_HALF = 500  # numbers in half a tape, unless its purpose sets another limit
LEAST_LIMIT = 24  # on the numbers in half a tape, however many tapes share the memory


@exact
def read(world: World, counts: Any, index: int) -> int:
    """The place of a tape's next number. A tape is a ring."""
    tape = world.tapes[index]
    place = tape.at
    tape.at = place + 1 if place + 1 < tape.end else tape.start
    tape.left -= 1
    if tape.left < tape.margin:
        counts.short_of_numbers = True
    return place


@exact
def draw(world: World, counts: Any, index: int) -> float:
    return world.numbers[read(world, counts, index)]


@dataclass
class _TapeSet:
    """Tapes of one purpose. Each has two halves, and one is refilled while the other is read."""

    first: int
    streams: Array
    half: int
    fill: Fill | None  # None for tapes of one number, which is written just before it is read
    start: int = 0
    is_blank: bool = True  # whether all its numbers are still zero


class Tapes:
    """All the tapes of a batch. They are added, then laid out in one array, then kept filled."""

    def __init__(self) -> None:
        self._sets: list[_TapeSet] = []
        self._count = 0

    def add(
        self, wanted: Array, expected: int, fill: Fill | None, most: int = LONGEST_HALF
    ) -> Array:
        """Give each of the wanted streams a tape, for about `expected` numbers in all."""
        streams = np.flatnonzero(wanted)
        affordable = NUMBERS_AHEAD // 2 // max(len(streams), 1)
        most = max(LEAST_LIMIT, min(most, affordable))
        total = expected + 2 * MARGIN
        fills = math.ceil(total / most)
        half = math.ceil(total / fills)  # equal parts, so that few numbers are left over
        self._sets.append(_TapeSet(self._count, streams, half if fill else 1, fill))
        tapes = np.full(len(wanted), NONE)
        tapes[streams] = self._count + np.arange(len(streams))
        self._count += len(streams)
        return tapes

    def lay_out(self) -> None:
        self.records = np.zeros(self._count, TAPE)
        size = 0
        for each in self._sets:
            own = self._records_of(each)
            length = 2 * each.half if each.fill else 1
            own["start"] = size + length * np.arange(len(own))
            own["at"] = own["start"]
            own["end"] = own["start"] + length
            own["margin"] = MARGIN if each.fill else NO_MARGIN
            each.start = size
            size += length * len(own)
        self.numbers = np.zeros(size)
        self.marks = np.zeros(size, np.int16)
        self.refill()

    def refill(self) -> None:
        for each in self._sets:
            own = self._records_of(each)
            rows = np.flatnonzero(own["left"] <= each.half // 2)
            if each.fill is None or not len(rows):
                continue
            first_unfilled = own["at"][rows] + own["left"][rows] - own["start"][rows]
            halves = first_unfilled // each.half % 2
            fresh = each.fill(each.streams[rows], each.half)
            if isinstance(fresh, tuple):
                fresh, marks = fresh
                _in_halves(self.marks, each)[rows, halves] = marks
            each.is_blank &= np.isscalar(fresh) and not fresh  # as the delays of a loss are
            if not each.is_blank:
                _in_halves(self.numbers, each)[rows, halves] = fresh
            own["left"][rows] += each.half

    def write(self, tapes: Array, numbers: Any, marks: Any = 0) -> None:
        """Set some tapes of one number."""
        places = self.records["start"][tapes]
        self.numbers[places] = numbers
        self.marks[places] = marks

    def _records_of(self, each: _TapeSet) -> Array:
        return self.records[each.first : each.first + len(each.streams)]


def _in_halves(store: Array, tapes: _TapeSet) -> Array:
    """A view of what is on some tapes, [tape, half, place]."""
    count = len(tapes.streams)
    rings = store[tapes.start : tapes.start + count * 2 * tapes.half]
    return rings.reshape(count, 2, tapes.half)
