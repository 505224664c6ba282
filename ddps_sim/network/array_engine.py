"""The array engine: the timeline of the SimPy model, for many trials at once, with no events.

When rounds are shared, each round's times follow from the last one's by sums and maxima.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.faults.aiming import NEVER, aim
from ddps_sim.faults.base import AgentFault, LinkFault, Message, PayloadFault, Work
from ddps_sim.faults.checks import check_fate, check_slowdown
from ddps_sim.graph import Graph
from ddps_sim.network.array_turns import BatchFault, Durations, rows_where
from ddps_sim.network.conditions import Conditions
from ddps_sim.network.sorting_office import Flights, SortingOffice
from ddps_sim.randomness import ALL, Key, Rows
from ddps_sim.timeline import NONE, Chunk
from ddps_sim.units import LONGEST_DURATION


def obstacle(conditions: Conditions) -> str | None:
    """What keeps the array engine from a run, if anything does."""
    if conditions.rules.mode == "async":
        return 'mode = "async"'
    if conditions.rules.retry is not None:
        return 'recovery = "retransmit"'
    for fault in conditions.faults:
        stops = isinstance(fault, AgentFault) and fault.silences
        if stops or not (fault.vectorised or isinstance(fault, PayloadFault)):
            return f'the fault "{fault.kind}"'
    return None


class ArrayEngine:
    def __init__(self, conditions: Conditions, trials: Sequence[Key]) -> None:
        self._conditions, self._rules, network = conditions, conditions.rules, conditions.network
        self._graph = graph = network.graph.side_by_side(len(trials))
        self._office = SortingOffice(graph, len(trials), conditions.rules)
        self.tallies = self._office.tallies

        agents, links = [(number,) for number in range(network.graph.agents)], network.graph.pairs

        def keys(purpose: str, targets: Sequence[tuple[int, ...]]) -> list[Key]:
            return [trial.child(purpose, *target) for trial in trials for target in targets]

        def faults(family: Any, targets: Sequence[tuple[int, ...]]) -> list[BatchFault]:
            aimed = [aim(conditions.faults, family, network.graph, trial) for trial in trials]
            return [BatchFault(each, targets) for each in zip(*aimed, strict=True)]

        self._compute = Durations(network.compute * len(trials), keys("compute", agents))
        self._latency = Durations(network.latency * len(trials), keys("latency", links))
        self._agent_faults, self._link_faults = faults(AgentFault, agents), faults(LinkFault, links)
        self._names = np.array(graph.names)
        self._message = _Messages(conditions, graph)
        self._first_in_link = np.cumsum(graph.in_degree) - graph.in_degree

        self._began = np.zeros(graph.agents, dtype=np.int64)  # NEVER once an agent has stalled
        self._durations = np.zeros(graph.agents, dtype=np.int64)  # of its latest computing
        self._ready = np.zeros(graph.agents, dtype=np.int64)  # when its computing ends
        self._free: Rows = ALL  # the agents that begin to compute in the next round

    def chunks(self) -> Iterator[Chunk]:
        play = self._sync_round if self._rules.mode == "sync" else self._slotted_round
        total, size = self._conditions.rounds, self._conditions.chunk_rounds
        for first in range(0, total, size):
            flights = Flights(first, min(size, total - first), self._graph)
            for row in range(flights.steps):
                play(first + row + 1, flights, row)
            yield self._office.sort(flights)
            if self._began.min() >= NEVER:
                return

    def _sync_round(self, round: int, flights: Flights, row: int) -> None:
        agents = self._free
        self._start_computing(round)
        self._send(round, agents, flights, row)
        updated = sent = self._ready[agents]
        if self._graph.links:
            last_heard = np.maximum.reduceat(flights.heard(row), self._first_in_link)
            updated = np.maximum(sent, last_heard[agents])
        if self._rules.timeout is not None:
            updated = np.minimum(updated, sent + self._rules.timeout)
        self._began[agents] = updated
        self._free = rows_where(self._began < NEVER)
        flights.updated[row, self._free] = self._began[self._free]

    def _slotted_round(self, round: int, flights: Flights, row: int) -> None:
        end = round * self._rules.period
        self._start_computing(round)
        agents = self._free = rows_where(self._ready <= end)
        self._send(round, agents, flights, row)
        flights.updated[row, agents] = self._began[agents] = end

    def _start_computing(self, round: int) -> None:
        self._compute.fill(self._durations, self._free)
        for batch in self._agent_faults:
            work = Work()
            for agents in batch.turns(work, round, self._free, self._began):
                work.agent = self._names[agents]
                factor = batch.fault.slowdown(work)
                check_slowdown(batch.fault, factor)
                seconds = np.minimum(self._durations[agents] / 1e9 * factor, LONGEST_DURATION)
                self._durations[agents] = np.rint(seconds * 1e9)
        np.add(self._began, self._durations, out=self._ready)

    def _send(self, round: int, agents: Rows, flights: Flights, row: int) -> None:
        flights.began[row, agents], flights.sent[row, agents] = (
            self._began[agents],
            self._ready[agents],
        )
        times = flights.sent[row].take(self._graph.senders)
        sending = ALL if agents is ALL else rows_where(times != NONE)
        self._latency.fill(flights.latency[row], sending)
        message, lost, delay = self._message, flights.lost[row], flights.delay[row]
        for batch in self._link_faults:
            for links in batch.turns(message, round, sending, times):
                message.rows, message.lost, message.delay = links, lost[links], delay[links]
                if (fate := batch.fault.fate(message)) is None:
                    continue
                check_fate(batch.fault, fate)
                for total, part in zip(
                    (flights.lost, flights.delay, flights.duplicates, flights.absent),
                    fate,
                    strict=True,
                ):
                    if isinstance(part, np.ndarray) or part:
                        total[row, links] += np.asarray(part, total.dtype)  # on truths, + is "or"


class _Messages(Message):
    """Looks names and numbers up only if a fault asks for them."""

    rows: Rows

    def __init__(self, conditions: Conditions, graph: Graph) -> None:
        self.size, names = conditions.message_size, np.array(graph.names)
        self._links = np.arange(graph.links) % max(conditions.network.graph.links, 1)
        self._senders, self._receivers = names[graph.senders], names[graph.receivers]

    @property
    def link(self) -> np.ndarray:
        return self._links[self.rows]

    @property
    def sender(self) -> np.ndarray:
        return self._senders[self.rows]

    @property
    def receiver(self) -> np.ndarray:
        return self._receivers[self.rows]
