"""When rounds are shared, each round's times follow from the last one's by sums and maxima."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.core.randomness import ALL, Key, Rows
from ddps_sim.core.units import LONGEST_DURATION
from ddps_sim.faults.aiming import NEVER, aim
from ddps_sim.faults.base import AgentFault, LinkFault, Work
from ddps_sim.faults.checks import check_fate, check_slowdown
from ddps_sim.network.array_engine.asking import BatchFault, Durations, Messages, rows_where
from ddps_sim.network.array_engine.delivery import Delivery, Transmissions
from ddps_sim.network.timeline import NONE, Chunk
from ddps_sim.network.window import Window
from ddps_sim.planning.conditions import Conditions


class ArrayEngine:
    def __init__(
        self, conditions: Conditions, trials: Sequence[Key], window: Window | None = None
    ) -> None:
        self._conditions, self._rules, topology = conditions, conditions.rules, conditions.topology
        one, rounds = topology.graph, conditions.rounds
        self._graph = graph = one.side_by_side(len(trials))
        self._delivery = Delivery(graph, len(trials), conditions.rules, window)
        self.counts = self._delivery.counts
        agents, links = [(number,) for number in range(one.agents)], one.pairs

        def durations(purpose: str, laws: Any, targets: Any) -> Durations:
            return Durations(laws, [trial.child(purpose) for trial in trials], targets, rounds)

        def faults(family: Any, targets: Any) -> list[BatchFault]:
            aimed = [aim(conditions.faults, family, one, trial) for trial in trials]
            return [BatchFault(each, targets, rounds) for each in zip(*aimed, strict=True)]

        self._compute = durations("compute", topology.compute, agents)
        self._latency = durations("latency", topology.latency, links)
        self._agent_faults, self._link_faults = faults(AgentFault, agents), faults(LinkFault, links)
        self._names = np.array(graph.names)
        self._messages = Messages(one, len(trials), conditions.message_size)
        self._began = np.zeros(graph.agents, dtype=np.int64)  # NEVER once an agent has stalled
        self._durations = np.zeros(graph.agents, dtype=np.int64)  # of its latest computing
        self._free: Rows = ALL  # the agents that begin to compute in the next round

    def chunks(self) -> Iterator[Chunk]:
        total, size = self._conditions.rounds, self._conditions.chunk_rounds
        for first in range(0, total, size):
            sent = Transmissions(first, min(size, total - first), self._graph)
            if self._regular():
                self._play_all(sent)
            else:
                for row in range(sent.steps):
                    self._play_round(sent, row)
            yield self._delivery.chunk(sent)
            if self._began.min() >= NEVER:
                return

    def _regular(self) -> bool:
        """Whether every link sends in every round, and no fate depends on when."""
        compute, faults = self._compute.fixed, [batch.fault for batch in self._link_faults]
        keeps_up = compute is not None and compute.max() <= self._rules.period
        memoryless = all(fault.memoryless and not fault.timed for fault in faults)
        return memoryless and not self._agent_faults and (keeps_up or self._rules.mode == "sync")

    def _play_all(self, sent: Transmissions) -> None:
        sent.latency[:], self._messages.rounds = self._latency.take(ALL, sent.steps), sent.steps
        for batch in self._link_faults:
            self._ask(batch, sent, ALL, batch.query_ahead(self._messages, sent.steps))
        durations = self._compute.take(ALL, sent.steps)
        if self._rules.mode == "sync":
            sent.synchronise(0, sent.steps, self._began, durations, self._rules.timeout)
        else:
            sent.began[:] = (sent.first_step + np.arange(sent.steps))[:, None] * self._rules.period
            sent.sent[:], sent.updated[:] = sent.began + durations, sent.began + self._rules.period

    def _play_round(self, sent: Transmissions, row: int) -> None:
        round, sync = sent.first_step + row + 1, self._rules.mode == "sync"
        ready, end = self._start_computing(round), round * self._rules.period
        agents = self._free if sync else rows_where(ready <= end)
        sent.began[row, agents], sent.sent[row, agents] = self._began[agents], ready[agents]
        times = sent.sent[row].take(self._graph.senders)
        sending = ALL if agents is ALL else rows_where(times != NONE)
        sent.latency[row, sending] = self._latency.take(sending, 1)
        messages = self._messages
        for batch in self._link_faults:
            for links in batch.queries(messages, round, sending, times):
                messages.lost, messages.delay = sent.lost[row, links], sent.delay[row, links]
                self._ask(batch, sent, row, links)
        if sync:
            sent.synchronise(row, 1, self._began, self._durations, self._rules.timeout)
            self._free = rows_where(self._began < NEVER)
        else:
            sent.updated[row, agents] = self._began[agents] = end
            self._free = agents

    def _start_computing(self, round: int) -> np.ndarray:
        """Gives the time at which each agent's computing ends."""
        self._durations[self._free] = self._compute.take(self._free, 1)
        for batch in self._agent_faults:
            work = Work()
            for agents in batch.queries(work, round, self._free, self._began):
                work.agent = self._names[agents]
                factor = batch.fault.slowdown(work)
                check_slowdown(batch.fault, factor)
                seconds = np.minimum(self._durations[agents] / 1e9 * factor, LONGEST_DURATION)
                self._durations[agents] = np.rint(seconds * 1e9)
        return self._began + self._durations

    def _ask(self, batch: BatchFault, sent: Transmissions, rows: Any, links: Rows) -> None:
        self._messages.rows = links
        if (fate := batch.fault.fate(self._messages)) is None:
            return
        check_fate(batch.fault, fate)
        totals: Any = sent.lost, sent.delay, sent.duplicates, sent.absent
        for total, part in zip(totals, fate, strict=True):
            if isinstance(part, np.ndarray) or part:
                part = np.asarray(part, total.dtype)
                shaped = part.reshape(sent.steps, -1) if rows is ALL and part.ndim else part
                total[rows, links] += shaped  # on truths, + is "or"
