"""Keeps a short window of a run's real events, for the replay in the HTML report."""

import numpy as np

from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import aim
from ddps_sim.faults.base import AgentFault, Fault
from ddps_sim.network.timeline import NONE, Chunk, MessageCounts
from ddps_sim.network.window import Window
from ddps_sim.planning.conditions import Conditions
from ddps_sim.results.records import Replay
from ddps_sim.solver.monitor import Monitor

MOST_AGENTS, MOST_MESSAGES = 30, 6000


class ReplayRecorder:
    def __init__(self, conditions: Conditions, trial: Key, start: int, rounds: int) -> None:
        self._graph, self._waits = conditions.topology.graph, conditions.rules.mode == "sync"
        self._agents = _neighbourhood(conditions, trial)
        shown = np.isin([self._graph.senders, self._graph.receivers], self._agents).all(axis=0)
        rounds = max(1, min(rounds, MOST_MESSAGES // max(int(shown.sum()), 1)))
        self.window = Window(np.flatnonzero(shown).tolist(), start, rounds)
        self._cycles: list[list[float]] = []  # agent, began, sent, updated, residual
        self._errors = np.ones(len(self._agents))  # as the window opens

    def add(self, chunk: Chunk, monitor: Monitor) -> None:
        """Take the shown agents' rounds from the timeline."""
        window, agents = self.window, self._agents
        last = window.last_round if window.first_round or not window.links else chunk.rounds[-1]
        if chunk.rounds[0] > last:
            return
        began, sent, updated = (t[:, agents] for t in (chunk.began, chunk.sent, chunk.updated))
        residuals = np.sqrt(monitor.errors[:, agents] / monitor.initial[agents])
        before = (updated != NONE) & (updated < window.start)
        for column in np.flatnonzero(before.any(axis=0)):
            self._errors[column] = residuals[before[:, column], column][-1]
        inside = (sent != NONE) & ~before & (chunk.rounds <= last)[:, None]
        columns = (table[inside] for table in (began, sent, updated, residuals))
        self._cycles += np.column_stack([np.nonzero(inside)[1], *columns]).tolist()

    def record(self, counts: MessageCounts) -> Replay | None:
        if not self._cycles:
            return None
        window, place = self.window, {agent: at for at, agent in enumerate(self._agents)}
        ends = {link: [place[agent] for agent in self._graph.pairs[link]] for link in window.links}
        return Replay(
            start=window.start / 1e9,
            end=max(window.start + 1, *(max(cycle[2:4]) for cycle in self._cycles)) / 1e9,
            waits=self._waits,
            agents=self._agents,
            links=list(ends.values()),
            errors=self._errors.tolist(),
            cycles=[
                (int(agent), began / 1e9, sent / 1e9, None if done == NONE else done / 1e9, error)
                for agent, began, sent, done, error in self._cycles
            ],
            messages=[
                (*ends[link], sent / 1e9, due / 1e9, outcome, round)
                for link, sent, due, outcome, round in window.messages
            ],
            changes=[
                (place[a], time / 1e9, alive) for a, time, alive in counts.changes if a in place
            ],
        )


def _neighbourhood(conditions: Conditions, trial: Key) -> list[int]:
    """All the agents or, in a large network, those nearest to the first that a fault strikes."""
    graph = conditions.topology.graph
    if graph.agents <= MOST_AGENTS:
        return list(range(graph.agents))
    centres = [
        first if isinstance(aimed.fault, AgentFault) else int(graph.receivers[first])
        for aimed in aim(conditions.faults, Fault, graph, trial)
        for first in np.flatnonzero(aimed.struck)[:1].tolist()
    ]
    found = centres[:1] or [0]
    for agent in found:
        around = graph.senders[graph.receivers == agent], graph.receivers[graph.senders == agent]
        found += [other for other in np.union1d(*around).tolist() if other not in found]
        if len(found) >= MOST_AGENTS:
            break
    return sorted(found[:MOST_AGENTS])
