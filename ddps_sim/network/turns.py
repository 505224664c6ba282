"""Asks faults for their verdicts, one link or one agent at a time."""

from collections.abc import Iterator
from itertools import repeat
from numbers import Integral
from typing import Any

import numpy as np

from ddps_sim.distributions import Constant, Distribution
from ddps_sim.faults.aiming import Aimed, misbehaved
from ddps_sim.faults.base import Fate, Fault, LinkFault, Message, Turn
from ddps_sim.graph import Graph
from ddps_sim.network.conditions import in_nanoseconds
from ddps_sim.randomness import Key, one_by_one, uniform
from ddps_sim.units import LONGEST_DURATION, nanoseconds

MOST_DUPLICATES = 100
MOST_SLOWDOWN = 1e6


def durations(law: Distribution, key: Key) -> Iterator[Any]:
    """An endless stream of nanoseconds."""
    if isinstance(law, Constant):
        return repeat(nanoseconds(law.value))
    return one_by_one(key, in_nanoseconds(law))


def with_streams(turn: Turn, key: Key) -> Any:
    """Give a turn the random streams of its link or agent."""
    streams: dict[Distribution, Iterator[float]] = {}

    def draw(law: Distribution) -> float:
        if isinstance(law, Constant):
            return law.value
        if (stream := streams.get(law)) is None:
            stream = streams[law] = one_by_one(key.child("draw", len(streams)), law.sample)
        return next(stream)

    turn.random, turn.draw = one_by_one(key, uniform).__next__, draw
    return turn


class Judges:
    """The faults of one link, in order."""

    def __init__(self, faults: list[Aimed[LinkFault]], graph: Graph, link: int, size: int) -> None:
        self._faults, pair = [], graph.pairs[link]
        for aimed in faults:
            message = with_streams(Message(), aimed.key.child(*pair))
            message.link, message.size = link, size
            message.sender, message.receiver = (graph.names[agent] for agent in pair)
            self._faults.append((aimed.fault, aimed.start, aimed.end, message))

    def __call__(self, now: int, round: int, attempt: int) -> tuple[bool, float, int, bool]:
        """The sum of their verdicts, with the fields of a Fate."""
        lost, delay, duplicates, absent = False, 0.0, 0, False
        for fault, start, end, message in self._faults:
            if start <= now < end:
                message.round, message.nanoseconds, message.attempt = round, now, attempt
                message.lost, message.delay = lost, delay
                fate = fault.fate(message)
                if fate is None:
                    continue
                if type(fate) is not Fate or fate.delay or fate.duplicates:
                    check_fate(fault, fate)
                    delay += fate.delay
                    duplicates += int(fate.duplicates)
                lost, absent = lost or fate.lost, absent or fate.absent
        return lost, delay, duplicates, absent


def check_fate(fault: Fault, fate: Any) -> None:
    if not isinstance(fate, Fate):
        raise misbehaved(fault, f"returned {fate!r:.60}, not a Fate or None")
    check_range(fault, "a delay", fate.delay, LONGEST_DURATION)
    if fate.duplicates is not False and fate.duplicates is not True:
        check_range(fault, "a number of duplicates", fate.duplicates, MOST_DUPLICATES)
        if not isinstance(fate.duplicates, Integral) and np.any(np.mod(fate.duplicates, 1)):
            raise misbehaved(fault, f"returned {fate.duplicates!r:.60} duplicates")


def check_range(fault: Fault, what: str, value: Any, most: float) -> None:
    try:
        fits = (value >= 0) & (value <= most)  # NaN is neither
        if fits is True or np.all(fits):
            return
        value = np.extract(np.logical_not(fits), value)[0].item()
    except TypeError:
        pass
    raise misbehaved(fault, f"returned {what} of {value!r:.60}, not a number from 0 to {most:,.0f}")
