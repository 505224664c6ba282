"""The array engine: the timeline of the SimPy model, for many trials at once, with no events.

When rounds are shared, each round's times follow from the last one's by sums and maxima.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.faults.aiming import NEVER, aim
from ddps_sim.faults.base import AgentFault, LinkFault, Message, PayloadFault, Work
from ddps_sim.network.array_turns import BatchFault, Durations
from ddps_sim.network.conditions import Conditions
from ddps_sim.network.sorting_office import Flights, SortingOffice
from ddps_sim.network.turns import MOST_SLOWDOWN, check_fate, check_range
from ddps_sim.randomness import Key
from ddps_sim.timeline import Chunk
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
        self._message = _Messages(
            conditions, self._names[graph.senders], self._names[graph.receivers]
        )
        self._first_in_link = np.cumsum(graph.in_degree) - graph.in_degree

        self._began = np.zeros(graph.agents, dtype=np.int64)  # NEVER once an agent has stalled
        self._ready = np.zeros(graph.agents, dtype=np.int64)  # when its computing ends
        self._free = np.arange(graph.agents)  # those that begin to compute in the next round

    def chunks(self) -> Iterator[Chunk]:
        play = self._sync_round if self._rules.mode == "sync" else self._slotted_round
        total, size = self._conditions.rounds, self._conditions.chunk_rounds
        for first in range(0, total, size):
            flights = Flights(first, min(size, total - first), self._graph)
            for row in range(flights.steps):
                play(first + row + 1, flights, row)
            yield self._office.sort(flights)
            if self._rules.mode == "sync" and not len(self._free):
                return

    def _sync_round(self, round: int, flights: Flights, row: int) -> None:
        agents = self._free
        self._start_computing(round)
        sent = self._send(round, agents, flights, row)
        updated = sent
        if self._graph.links:
            last_heard = np.maximum.reduceat(flights.heard[row], self._first_in_link)
            updated = np.maximum(sent, last_heard[agents])
        if self._rules.timeout is not None:
            updated = np.minimum(updated, sent + self._rules.timeout)
        self._began[agents] = updated
        self._free = agents[updated < NEVER]
        flights.updated[row, self._free] = self._began[self._free]

    def _slotted_round(self, round: int, flights: Flights, row: int) -> None:
        end = round * self._rules.period
        self._start_computing(round)
        agents = self._free = np.flatnonzero(self._ready <= end)
        self._send(round, agents, flights, row)
        flights.updated[row, agents] = self._began[agents] = end

    def _start_computing(self, round: int) -> None:
        agents = self._free
        began, duration = self._began[agents], self._compute.take(agents)
        for batch in self._agent_faults:
            work = Work()
            for group in batch.turns(work, round, agents, began):
                work.agent = self._names[agents[group]]
                factor = batch.fault.slowdown(work)
                check_range(batch.fault, "a slowdown", factor, MOST_SLOWDOWN)
                seconds = np.minimum(duration[group] / 1e9 * factor, LONGEST_DURATION)
                duration[group] = np.rint(seconds * 1e9)
        self._ready[agents] = began + duration

    def _send(self, round: int, agents: np.ndarray, flights: Flights, row: int) -> np.ndarray:
        """Send these agents' messages, and give the times at which they did."""
        flights.began[row, agents] = self._began[agents]
        flights.sent[row, agents] = sent = self._ready[agents]
        links = np.flatnonzero(flights.sent[row].take(self._graph.senders) >= 0)
        times = self._ready[self._graph.senders[links]]
        lost, absent = np.zeros((2, len(links)), dtype=bool)
        delay, copies = np.zeros(len(links)), np.ones(len(links), dtype=np.int64)
        message = self._message
        for batch in self._link_faults:
            for group in batch.turns(message, round, links, times):
                message.rows, message.lost, message.delay = links[group], lost[group], delay[group]
                if (fate := batch.fault.fate(message)) is None:
                    continue
                check_fate(batch.fault, fate)
                lost[group] |= fate.lost
                absent[group] |= fate.absent
                delay[group] += fate.delay
                copies[group] += fate.duplicates
        arrives = times + self._latency.take(links) + np.rint(delay * 1e9).astype(np.int64)
        arrives[lost] = NEVER
        arrives[absent], copies[absent] = times[absent], 0
        flights.heard[row, links], flights.copies[row, links] = arrives, copies
        return sent


class _Messages(Message):
    """Looks names and numbers up only if a fault asks for them."""

    rows: np.ndarray

    def __init__(self, conditions: Conditions, senders: np.ndarray, receivers: np.ndarray) -> None:
        self.size, self._links = conditions.message_size, conditions.network.graph.links
        self._senders, self._receivers = senders, receivers

    @property
    def link(self) -> np.ndarray:
        return self.rows % self._links

    @property
    def sender(self) -> np.ndarray:
        return self._senders[self.rows]

    @property
    def receiver(self) -> np.ndarray:
        return self._receivers[self.rows]
