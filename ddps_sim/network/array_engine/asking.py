"""Asks a vectorised fault about many links or agents at once. It is the same fault code."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.core.distributions import Constant, Distribution
from ddps_sim.core.graph import Graph
from ddps_sim.core.randomness import ALL, Draw, Key, Rows, SideBySide, uniform
from ddps_sim.faults.aiming import NEVER, Aimed
from ddps_sim.faults.base import Message, Query

Targets = Sequence[tuple[int, ...]]  # the links or the agents of one trial, as their keys name them


def rows_where(chosen: np.ndarray) -> Rows:
    rows = chosen.nonzero()[0]
    return ALL if len(rows) == len(chosen) else rows


class Durations:
    """The latency of every link, or the compute time of every agent, in nanoseconds."""

    def __init__(
        self, laws: Sequence[Distribution], trials: Sequence[Key], targets: Targets, rounds: int
    ) -> None:
        self.fixed = None
        if all(type(law) is Constant for law in laws):
            seconds = np.tile([vars(law)["value"] for law in laws], len(trials))
            self.fixed = np.rint(seconds * 1e9).astype(np.int64)
        else:
            draws = [law.nanoseconds for law in laws] * len(trials)
            self._streams = _streams(trials, targets, (), draws, rounds)

    def take(self, rows: Rows, rounds: int) -> np.ndarray:
        return self._streams.take(rows, rounds) if self.fixed is None else self.fixed[rows]


class BatchFault:
    """One fault, aimed for each trial of a batch."""

    def __init__(self, trials: Sequence[Aimed[Any]], targets: Targets, rounds: int) -> None:
        self.fault, self._start, self._end = trials[0].fault, trials[0].start, trials[0].end
        self._struck = np.concatenate([aimed.struck for aimed in trials])
        self._everywhere = rows_where(self._struck)
        self._keys, self._targets, self._rounds = [a.key for a in trials], targets, rounds
        self._streams: dict[Distribution | None, SideBySide] = {}
        self._memory = np.full(len(self._struck), np.nan)  # NaN stands for None
        self._remembers = False

    def queries(self, query: Query, round: int, rows: Rows, times: np.ndarray) -> Iterator[Rows]:
        """Set the query up for those of the rows that are struck now, and yield which they are."""
        groups = [(self._everywhere, False)]
        if self._remembers or rows is not ALL or (self._start, self._end) != (0, NEVER):
            struck = np.zeros(len(times), dtype=bool)
            struck[rows] = (self._struck & (self._start <= times) & (times < self._end))[rows]
            known = struck & ~np.isnan(self._memory)
            groups = [(rows_where(g), g is known) for g in (struck & ~known, known) if g.any()]
        for chosen, has_memory in groups:
            self._ask_about(query, chosen, 1)
            query.round, query.nanoseconds = round, times[chosen]
            query.memory = self._memory[chosen] if has_memory else None
            yield chosen
            if query.memory is not None:
                self._memory[chosen], self._remembers = query.memory, True

    def query_ahead(self, query: Query, rounds: int) -> Rows:
        """For a memoryless fault: all the messages of several rounds, one round after another."""
        self._ask_about(query, self._everywhere, rounds)
        return self._everywhere

    def _ask_about(self, query: Query, rows: Rows, rounds: int) -> None:
        def draw(law: Distribution | None) -> Any:
            if isinstance(law, Constant):
                return law.value
            if law not in self._streams:
                path = () if law is None else ("draw", len(self._streams.keys() - {None}))
                draws = [uniform if law is None else law.sample] * len(self._struck)
                self._streams[law] = _streams(self._keys, self._targets, path, draws, self._rounds)
            return self._streams[law].take(rows, rounds).ravel()

        query.random, query.draw = lambda: draw(None), draw


def _streams(
    trials: Sequence[Key],
    targets: Targets,
    path: tuple[Any, ...],
    draws: Sequence[Draw],
    rounds: int,
) -> SideBySide:
    keys = [trial.child(*target, *path) for trial in trials for target in targets]
    return SideBySide(keys, draws, rounds)


class Messages(Message):
    """Looks names and numbers up only if a fault asks for them."""

    rows: Rows
    rounds = 1

    def __init__(self, graph: Graph, trials: int, size: int) -> None:
        self.size, self._graph, self._names = size, graph, np.array(graph.names)
        self._links = np.tile(np.arange(graph.links), trials)

    @property
    def link(self) -> np.ndarray:
        return np.tile(self._links[self.rows], self.rounds)

    @property
    def sender(self) -> np.ndarray:
        return self._names[self._graph.senders[self.link]]

    @property
    def receiver(self) -> np.ndarray:
        return self._names[self._graph.receivers[self.link]]
