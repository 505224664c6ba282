"""Numbers that are drawn ahead for the event loop: a tape for each random stream.

NumPy and the faults' own Python code fill the tapes, so each holds just what SimPy would get.
"""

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

LOST, ABSENT, DUPLICATE = 1, 2, 4  # the marks of a fate add up
MARGIN = 3  # the most numbers that one event takes from a tape


@exact
def read(world: World, counts: Any, index: int) -> int:
    """The place of a tape's next number. A tape is a ring."""
    tape = world.tapes[index]
    place = tape.at
    tape.at, tape.left = place + 1 if place + 1 < tape.end else tape.start, tape.left - 1
    if tape.left < tape.margin:
        counts.short_of_numbers = True
    return place


@exact
def draw(world: World, counts: Any, index: int) -> float:
    return world.numbers[read(world, counts, index)]


@dataclass
class _Set:
    """Tapes of one purpose. Each has two halves, and one is refilled while the other is read."""

    first: int
    streams: Array
    half: int
    fill: Fill | None  # None for tapes of one number, which is written just before it is read
    start: int = 0


class Tapes:
    def __init__(self) -> None:
        self._sets: list[_Set] = []
        self._count = 0

    def add(self, wanted: Array, expected: int, fill: Fill | None, most: int = 500) -> Array:
        """Give each of the wanted streams a tape, for about `expected` numbers in all."""
        streams, tapes = np.flatnonzero(wanted), np.full(len(wanted), NONE)
        most = max(24, min(most, NUMBERS_AHEAD // 2 // max(len(streams), 1)))
        total = expected + 2 * MARGIN
        half = -(-total // -(-total // most))  # equal parts, so that few numbers are left over
        self._sets.append(_Set(self._count, streams, half if fill else 1, fill))
        tapes[streams] = self._count + np.arange(len(streams))
        self._count += len(streams)
        return tapes

    def lay_out(self) -> None:
        self.records, size = np.zeros(self._count, TAPE), 0
        for each in self._sets:
            own, length = self._records_of(each), 2 * each.half if each.fill else 1
            own["at"] = own["start"] = size + length * np.arange(len(own))
            own["end"], own["margin"] = own["start"] + length, MARGIN if each.fill else -(2**62)
            each.start, size = size, size + length * len(own)
        self.numbers, self.marks = np.zeros(size), np.zeros(size, np.int16)
        self.refill()

    def refill(self) -> None:
        for each in self._sets:
            own = self._records_of(each)
            rows = np.flatnonzero(own["left"] <= each.half // 2)
            if each.fill is None or not len(rows):
                continue
            ahead = own["at"][rows] + own["left"][rows] - own["start"][rows]
            halves, fresh = ahead // each.half % 2, each.fill(each.streams[rows], each.half)
            parts: Any = fresh if isinstance(fresh, tuple) else [fresh]
            for store, values in zip(list[Array]((self.numbers, self.marks)), parts, strict=False):
                rings = store[each.start : each.start + 2 * each.half * len(own)]
                rings.reshape(len(own), 2, each.half)[rows, halves] = values
            own["left"][rows] += each.half

    def write(self, tapes: Array, numbers: Any, marks: Any = 0) -> None:
        places = self.records["start"][tapes]
        self.numbers[places], self.marks[places] = numbers, marks

    def _records_of(self, each: _Set) -> Array:
        return self.records[each.first : each.first + len(each.streams)]
