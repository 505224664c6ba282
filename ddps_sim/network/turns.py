"""Asks faults for their verdicts, one link or one agent at a time."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, repeat
from typing import Any

import numpy as np

from ddps_sim.distributions import Constant, Distribution
from ddps_sim.faults.aiming import Aimed
from ddps_sim.faults.base import Fate, LinkFault, Message, Turn
from ddps_sim.faults.checks import check_fate
from ddps_sim.graph import Graph
from ddps_sim.network.conditions import in_nanoseconds
from ddps_sim.randomness import Key, block_sizes, one_by_one, uniform
from ddps_sim.units import nanoseconds

Verdict = tuple[bool, int, int, bool]
"""The sum of some Fates, with its delay in nanoseconds."""

UNHARMED: Verdict = (False, 0, 0, False)
LOST: Verdict = (True, 0, 0, False)


def durations(law: Distribution, key: Key) -> Iterator[Any]:
    """An endless stream of nanoseconds."""
    if isinstance(law, Constant):
        return _always(nanoseconds(law.value))
    return one_by_one(key, in_nanoseconds(law))


_always = lru_cache(repeat)  # shared, so that a large network has less to keep in the cache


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


class _Coming(Message):
    """Stands for a link's next `count` messages, with the draws that they would get singly."""

    count: int

    def __init__(self, key: Key) -> None:
        self._key, self._generators = key, dict[Distribution | None, np.random.Generator]()
        self.random = lambda: self._generator(None).random(self.count)
        self.draw = lambda law: law.sample(self._generator(law), self.count)

    def _generator(self, law: Distribution | None) -> np.random.Generator:
        if law not in self._generators:
            key = self._key if law is None else self._key.child("draw", 0)
            self._generators[law] = key.generator()
        return self._generators[law]


class Judges:
    """The faults of one link, in order."""

    def __init__(self, faults: list[Aimed[LinkFault]], graph: Graph, link: int, size: int) -> None:
        in_advance = all(aimed.fault.memoryless and not aimed.fault.timed for aimed in faults)
        self._faults, pair = [], graph.pairs[link]
        for aimed in faults:
            key = aimed.key.child(*pair)
            message: Any = _Coming(key) if in_advance else with_streams(Message(), key)
            message.link, message.size = link, size
            message.sender, message.receiver = (graph.names[agent] for agent in pair)
            self._faults.append((aimed.fault, aimed.start, aimed.end, message))
        self.foregone: Iterator[Verdict] | None = None  # all verdicts, if no message can sway one
        if in_advance:
            blocks = map(self._on_coming, block_sizes())
            self.foregone = chain.from_iterable(blocks) if faults else _always(UNHARMED)

    def verdict(self, now: int, round: int, attempt: int) -> Verdict:
        if self.foregone:
            return next(self.foregone)
        lost, delay, duplicates, absent = False, 0.0, 0, False
        for fault, start, end, message in self._faults:
            if start <= now < end:
                message.round, message.nanoseconds, message.attempt = round, now, attempt
                message.lost, message.delay = lost, delay
                if (fate := fault.fate(message)) is None:
                    continue
                if (
                    type(fate) is not Fate
                    or fate.delay
                    or fate.duplicates
                    or fate.lost not in (0, 1)
                ):
                    check_fate(fault, fate)
                    delay += fate.delay
                    duplicates += int(fate.duplicates)
                lost, absent = lost or fate.lost, absent or fate.absent
        return lost, nanoseconds(delay) if delay else 0, duplicates, absent

    def _on_coming(self, count: int) -> Iterable[Any]:
        totals: Any = Fate()
        for fault, _, _, message in self._faults:
            message.count = count
            if (fate := fault.fate(message)) is not None:
                check_fate(fault, fate)
                totals = Fate(
                    totals.lost | fate.lost,
                    totals.delay + fate.delay,
                    totals.duplicates + fate.duplicates,
                    totals.absent | fate.absent,
                )
        if not any(map(np.any, totals[1:])):  # plain loss, for which two verdicts serve
            return [LOST if lost else UNHARMED for lost in np.resize(totals.lost, count).tolist()]
        totals = totals._replace(delay=np.rint(totals.delay * 1e9).astype(np.int64))
        columns = (np.asarray(column).tolist() for column in totals)
        return zip(*(c if isinstance(c, list) else repeat(c, count) for c in columns), strict=True)
