"""Asks a vectorised fault about many messages or much work at once. It is the same fault code."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.core.distributions import Constant, Distribution
from ddps_sim.core.graph import Graph, OnLinks
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Generators, SideBySide, uniform
from ddps_sim.faults.aiming import Aimed
from ddps_sim.faults.base import AgentFault, Fate, Message, Query, Work
from ddps_sim.faults.checks import check_fate, check_slowdown
from ddps_sim.network.array_engine.tapes import ABSENT, DUPLICATE, LOST

Array = np.ndarray


class BatchFault:
    """One fault, aimed for each trial of a batch. A row is a link or an agent."""

    def __init__(self, trials: Sequence[Aimed[Any]], graph: Graph, size: int, rounds: int) -> None:
        self.fault, self.start, self.end = trials[0].fault, trials[0].start, trials[0].end
        self.struck = np.concatenate([aimed.struck for aimed in trials])
        self._on_agents, self._keys = isinstance(self.fault, AgentFault), [a.key for a in trials]
        self._targets: Sequence[tuple[int, ...]]
        self._targets = [(n,) for n in range(graph.agents)] if self._on_agents else graph.pairs
        self.by_round, self.first_attempt = trials[0].by_round, trials[0].first_attempt
        if self.by_round:
            self._targets = list(map(hooks(self.fault).shared_with, graph.pairs))
        self._graph, self._size, self._rounds = graph, size, rounds
        self._streams: dict[Distribution | None, SideBySide] = {}
        self._memory = np.full(len(self.struck), np.nan)  # NaN stands for None

    def uniforms(self, rows: Array, count: int) -> Array:
        return self._stream(None).generators.draw(rows, count, uniform)

    def ahead(self, rows: Array, count: int) -> Any:
        """A memoryless fault's next answers for each of these rows, to fill their tapes."""

        def draw(law: Distribution | None) -> Any:
            sample = uniform if law is None else law.sample
            return self._stream(law).generators.draw(rows, count, sample).ravel()

        query, shape = self._query(rows, count, draw), (len(rows), count)
        if self._on_agents:
            return _shaped(self._slowdown(query), shape)
        lost, delay, duplicates, absent = self._fate(query)
        return _shaped(delay, shape), _shaped(marks_of(lost, duplicates, absent), shape)

    def add_fates(self, rows: Array, rounds: Array, times: Array, total: Fate) -> None:
        """Ask about one message on each of these links, and add the answers to the total."""
        for chosen, message in self._queries(rows, rounds, times):
            message.lost, message.delay = total.lost[chosen], total.delay[chosen]
            for column, part in zip(total, self._fate(message), strict=True):
                if isinstance(part, np.ndarray) or part:
                    column[chosen] += np.asarray(part, column.dtype)  # on truths, + is "or"

    def slowdowns(self, rows: Array, rounds: Array, times: Array) -> Array:
        factors = np.ones(len(rows))
        for chosen, work in self._queries(rows, rounds, times):
            factors[chosen] = self._slowdown(work)
        return factors

    def _queries(self, rows: Array, rounds: Array, times: Array) -> Iterator[tuple[Array, Any]]:
        """Those that it strikes now, in groups of one round, with or without a memory."""
        struck = self.struck[rows] & (self.start <= times) & (times < self.end)
        groups = 2 * rounds + ~np.isnan(self._memory[rows])
        for group in np.unique(groups[struck]).tolist():
            chosen = np.flatnonzero(struck & (groups == group))
            own = rows[chosen]
            query = self._query(own, 1, lambda law, own=own: self._stream(law).take(own))
            query.round, query.nanoseconds = group // 2, times[chosen]
            query.memory = self._memory[own] if group % 2 else None
            yield chosen, query
            if query.memory is not None:
                self._memory[own] = query.memory

    def _query(self, rows: Array, count: int, draw: Any) -> Any:
        query: Query
        if self._on_agents:
            query = _ManyWorks(self._graph, rows, count)
        else:
            links = self._graph.leading[rows % self._graph.links] if self.by_round else rows
            query = _ManyMessages(self._graph, links, count)
            query.size = self._size
        query.random = lambda: draw(None)
        query.draw = lambda law: law.value if isinstance(law, Constant) else draw(law)
        return query

    def _stream(self, law: Distribution | None) -> SideBySide:
        if law not in self._streams:
            path = () if law is None else ("draw", len(self._streams.keys() - {None}))
            generators = Generators(self._keys, self._targets, path)
            sample = uniform if law is None else law.sample
            self._streams[law] = SideBySide(generators, sample, self._rounds)
        return self._streams[law]

    def _fate(self, message: Message) -> Fate:
        fate = self.fault.fate(message)
        check_fate(self.fault, fate := Fate() if fate is None else fate)
        return fate

    def _slowdown(self, work: Work) -> Any:
        check_slowdown(self.fault, factor := self.fault.slowdown(work))
        return factor


def marks_of(lost: Any, duplicates: Any, absent: Any) -> Array:
    parts = (lost, LOST), (absent, ABSENT), (duplicates, DUPLICATE)
    return np.asarray(sum(np.asarray(part, np.int16) * mark for part, mark in parts))


def _shaped(answer: Any, shape: tuple[int, int]) -> Any:
    return np.reshape(answer, shape) if np.ndim(answer) else answer


class _Many:
    """Stands for `count` queries about each of some rows. Names are looked up only if wanted."""

    def __init__(self, graph: Graph, rows: Array, count: int) -> None:
        self._graph, self._rows, self._count = graph, rows, count


class _ManyWorks(_Many, Work):
    @property
    def agent(self) -> Array:
        return self._graph.name_array[np.repeat(self._rows % self._graph.agents, self._count)]


class _ManyMessages(_Many, OnLinks, Message):
    @property
    def link(self) -> Array:
        return np.repeat(self._rows % self._graph.links, self._count)
