"""Keeps a short window of a run's real events, for the replay in the HTML report."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from ddps_sim.faults.aiming import aim
from ddps_sim.faults.base import AgentFault, Fault
from ddps_sim.network.conditions import Conditions
from ddps_sim.network.events import World
from ddps_sim.network.simulation import Simulation
from ddps_sim.randomness import Key
from ddps_sim.timeline import NONE, Chunk

MOST_AGENTS, MOST_EVENTS = 30, 6000
_ENDS = ("deliver", "late", "drop", "redundant")


class Replay:
    def __init__(self, conditions: Conditions, trial: Key, start: int, rounds: int) -> None:
        self._graph, self._start, self._rounds = conditions.network.graph, start, rounds
        self._conditions, self._trial = conditions, trial
        self._waits = conditions.rules.mode == "sync"  # for messages, not for the clock
        self._agents = _neighbourhood(conditions, trial)
        shown = np.isin([self._graph.senders, self._graph.receivers], self._agents).all(axis=0)
        self._links = np.flatnonzero(shown).tolist()
        self._shown = {"agent": set(self._agents), "link": set(self._links)}
        self._events: list[dict[str, Any]] = []
        self._first_round, self._end = 0, None
        self._over = False
        self._cycles: list[list[float]] = []  # agent, began, sent, updated, residual
        self._errors = np.ones(len(self._agents))  # as the window opens

    def play_alone(self) -> None:
        """For the array engine, which has no events. SimPy makes the very same timeline."""
        twin = Simulation(replace(self._conditions, chunk_rounds=2), self._trial)
        self.attach(twin.world)
        for _ in twin.chunks():
            if self._over:
                break

    def attach(self, world: World) -> None:
        self._world = world
        world.timeout(self._start).callbacks.append(self._open)

    def _open(self, _: Any) -> None:
        self._world.listeners.append(self._note)
        for agent in sorted(self._world.crashed):
            self._note({"time": self._start, "event": "crash", "agent": agent})

    def _note(self, event: dict[str, Any]) -> None:
        subject = "agent" if "agent" in event else "link"
        if event[subject] in self._shown[subject] and event["event"] in (
            *_ENDS,
            "crash",
            "restart",
        ):
            self._events.append(event)
        if event["event"] == "update":
            self._first_round = self._first_round or event["round"]
            # It listens for half as long again, to see the window's last messages land.
            share = max(
                (event["round"] - self._first_round) / self._rounds, len(self._events) / MOST_EVENTS
            )
            if share >= 1 and self._end is None:
                self._end = event["time"]
            if share >= 1.5:
                self._over = True
                self._world.listeners = [f for f in self._world.listeners if f != self._note]

    def add(self, chunk: Chunk, residuals: np.ndarray) -> None:
        """Take the shown agents' rounds from the timeline. `residuals` is [step, agent]."""
        began, sent, updated = (
            t[:, self._agents] for t in (chunk.began, chunk.sent, chunk.updated)
        )
        if self._end is not None and not ((began != NONE) & (began <= self._end)).any():
            return
        residuals, before = residuals[:, self._agents], (updated != NONE) & (updated < self._start)
        for column in np.flatnonzero(before.any(axis=0)):
            self._errors[column] = residuals[before[:, column], column][-1]
        inside = (sent != NONE) & ~before & (began <= (self._end or began.max()))
        rows = [
            np.nonzero(inside)[1],
            began[inside],
            sent[inside],
            updated[inside],
            residuals[inside],
        ]
        self._cycles += np.column_stack(rows).tolist()

    def as_result(self) -> dict[str, Any] | None:
        """Agents are numbered by their place in `agents`. Times are in seconds."""
        if not self._cycles:
            return None
        end = self._end or max(max(cycle[2:4]) for cycle in self._cycles)
        place = {agent: number for number, agent in enumerate(self._agents)}
        ends = {link: [place[agent] for agent in self._graph.pairs[link]] for link in self._links}
        return {
            "start": self._start / 1e9,
            "end": max(end, self._start + 1) / 1e9,
            "waits": self._waits,
            "agents": self._agents,
            "links": list(ends.values()),
            "errors": self._errors.tolist(),
            "cycles": [
                [int(agent), began / 1e9, sent / 1e9, None if done == NONE else done / 1e9, error]
                for agent, began, sent, done, error in self._cycles
                if began <= end
            ],
            "messages": [
                [*ends[e["link"]], e["sent"] / 1e9, e["due"] / 1e9, e["event"], e["round"]]
                for e in self._events
                if e["event"] in _ENDS and e["sent"] <= end
            ],
            "changes": [
                [place[e["agent"]], e["time"] / 1e9, e["event"] == "restart"]
                for e in self._events
                if "agent" in e
            ],
        }


def _neighbourhood(conditions: Conditions, trial: Key) -> list[int]:
    """All the agents or, in a large network, those nearest to the first that a fault strikes."""
    graph = conditions.network.graph
    if graph.agents <= MOST_AGENTS:
        return list(range(graph.agents))
    centres = [
        first if isinstance(aimed.fault, AgentFault) else int(graph.receivers[first])
        for aimed in aim(conditions.faults, Fault, graph, trial)
        for first in np.flatnonzero(aimed.struck)[:1].tolist()
    ]
    found, queue = dict.fromkeys(centres[:1] or [0]), deque(centres[:1] or [0])
    while queue and len(found) < MOST_AGENTS:
        agent = queue.popleft()
        around = np.r_[
            graph.senders[graph.receivers == agent], graph.receivers[graph.senders == agent]
        ]
        fresh = dict.fromkeys(other for other in around.tolist() if other not in found)
        found |= fresh
        queue += fresh
    return sorted(list(found)[:MOST_AGENTS])
