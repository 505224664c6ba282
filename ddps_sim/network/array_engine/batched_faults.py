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
        first = trials[0]
        self.fault = first.fault
        self.start = first.start
        self.end = first.end
        self.by_round = first.by_round
        self.first_attempt = first.first_attempt
        self.struck = np.concatenate([aimed.struck for aimed in trials])
        self._on_agents = isinstance(self.fault, AgentFault)
        self._keys = [aimed.key for aimed in trials]
        self._targets: Sequence[tuple[int, ...]]  # what names each row's random streams
        if self.by_round:
            self._targets = list(map(hooks(self.fault).shared_with, graph.pairs))
        elif self._on_agents:
            self._targets = [(agent,) for agent in range(graph.agents)]
        else:
            self._targets = graph.pairs
        self._graph = graph
        self._size = size
        self._rounds = rounds
        self._streams: dict[Distribution | None, SideBySide] = {}
        self._memory = np.full(len(self.struck), np.nan)  # NaN stands for None

    def uniforms(self, rows: Array, count: int) -> Array:
        return self._stream(None).generators.draw(rows, count, uniform)

    def ahead(self, rows: Array, count: int) -> Any:
        """A memoryless fault's next answers for each of these rows, to fill their tapes."""

        def draw(law: Distribution | None) -> Any:
            sample = uniform if law is None else law.sample
            return self._stream(law).generators.draw(rows, count, sample).ravel()

        query = self._query(rows, count, draw)
        shape = (len(rows), count)
        if self._on_agents:
            return _shaped(self._slowdown(query), shape)
        lost, delay, duplicates, absent = self._fate(query)
        marks = marks_of(lost, duplicates, absent)
        return _shaped(delay, shape), _shaped(marks, shape)

    def add_fates(self, rows: Array, rounds: Array, times: Array, total: Fate) -> None:
        """Ask about one message on each of these links, and add the answers to the total."""
        for chosen, message in self._queries(rows, rounds, times):
            message.lost = total.lost[chosen]
            message.delay = total.delay[chosen]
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
        remembers = ~np.isnan(self._memory[rows])
        groups = 2 * rounds + remembers  # one number that tells both
        for group in np.unique(groups[struck]).tolist():
            chosen = np.flatnonzero(struck & (groups == group))
            own = rows[chosen]
            query = self._query(own, 1, lambda law, own=own: self._stream(law).take(own))
            query.round, has_memory = divmod(group, 2)
            query.nanoseconds = times[chosen]
            query.memory = self._memory[own] if has_memory else None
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
            earlier_laws = len(self._streams.keys() - {None})
            path = () if law is None else ("draw", earlier_laws)
            generators = Generators(self._keys, self._targets, path)
            sample = uniform if law is None else law.sample
            self._streams[law] = SideBySide(generators, sample, self._rounds)
        return self._streams[law]

    def _fate(self, message: Message) -> Fate:
        fate = self.fault.fate(message)
        if fate is None:
            fate = Fate()
        check_fate(self.fault, fate)
        return fate

    def _slowdown(self, work: Work) -> Any:
        factor = self.fault.slowdown(work)
        check_slowdown(self.fault, factor)
        return factor


def marks_of(lost: Any, duplicates: Any, absent: Any) -> Array:
    """All of a fate but its delay, as one number."""
    others = np.asarray(absent, np.int16) * ABSENT + np.asarray(duplicates, np.int16) * DUPLICATE
    return np.asarray(np.asarray(lost, np.int16) * LOST + others)


def _shaped(answer: Any, shape: tuple[int, int]) -> Any:
    return np.reshape(answer, shape) if np.ndim(answer) else answer


class _ManyQueries:
    """Stands for `count` queries about each of some rows. Names are looked up only if wanted."""

    def __init__(self, graph: Graph, rows: Array, count: int) -> None:
        self._graph = graph
        self._rows = rows
        self._count = count


class _ManyWorks(_ManyQueries, Work):
    """The work of many agents, which a vectorised fault sees as one."""

    @property
    def agent(self) -> Array:
        numbers = np.repeat(self._rows % self._graph.agents, self._count)
        return self._graph.name_array[numbers]


class _ManyMessages(_ManyQueries, OnLinks, Message):
    """The messages on many links, which a vectorised fault sees as one."""

    @property
    def link(self) -> Array:
        return np.repeat(self._rows % self._graph.links, self._count)
