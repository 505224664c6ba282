"""What a replay shows of a trial: frames from the whole run, and a window of its messages."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import aim, honest_agents
from ddps_sim.faults.base import AgentFault, Fault
from ddps_sim.network.timeline import NONE, Chunk, MessageCounts
from ddps_sim.network.window import Window
from ddps_sim.results.replay_records import Frames, ReplayRecord
from ddps_sim.solver.monitor import Monitor
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.conditions import Conditions
from ddps_sim.study.execution.trials import rounded
from ddps_sim.study.replay.plane import plane_basis

Array = np.ndarray
MOST_AGENTS, FRAME_NUMBERS = 30, 5_000_000


@dataclass(frozen=True)
class ReplayPlan:
    start: int  # of the window, in nanoseconds
    rounds: int  # in the window
    frames: int = 100
    most_messages: int = 6000
    cycles: bool = True  # whether to keep when each agent computed and waited


class ReplayRecorder:
    def __init__(
        self, conditions: Conditions, trial: Key, replay_plan: ReplayPlan, features: int
    ) -> None:
        self._graph, self._waits = conditions.topology.graph, conditions.rules.mode == "sync"
        self._agents, self._replay_plan = _neighbourhood(conditions, trial), replay_plan
        shown = np.isin([self._graph.senders, self._graph.receivers], self._agents).all(axis=0)
        rounds = max(
            1, min(replay_plan.rounds, replay_plan.most_messages // max(int(shown.sum()), 1))
        )
        self.window = Window(np.flatnonzero(shown).tolist(), replay_plan.start, rounds)
        count = max(2, min(replay_plan.frames, FRAME_NUMBERS // (len(self._agents) * features)))
        # Closer together early on, when the estimates move most.
        self.due = np.unique(np.ceil(conditions.rounds * np.linspace(0, 1, count) ** 2).astype(int))
        if count > conditions.rounds:
            self.due = np.arange(conditions.rounds + 1)
        self._roles = _roles(conditions, trial, self._agents)
        self._chosen, self._frames = np.array(self._agents), list[tuple[Any, ...]]()
        self._cycles: list[list[float]] = []  # agent, began, sent, updated, residual
        self._errors = np.ones(len(self._agents))  # as the window opens

    def frame(
        self, round: int, time: int, residual: float, estimates: Array, solver: Solver
    ) -> None:
        chosen, surplus = self._chosen, solver.algorithm.surplus(solver.state)
        mass = solver.mass.missing(chosen) if solver.mass else None
        arrows = None if surplus is None else surplus[chosen]
        self._frames.append((round, time, residual, estimates[chosen], arrows, mass))

    def add(self, chunk: Chunk, monitor: Monitor) -> None:
        """Take the shown agents' rounds from the timeline."""
        window, agents = self.window, self._agents
        last = window.last_round if window.first_round or not window.links else chunk.rounds[-1]
        if chunk.rounds[0] > last or not self._replay_plan.cycles:
            return
        began, sent, updated = (t[:, agents] for t in (chunk.began, chunk.sent, chunk.updated))
        residuals = np.sqrt(monitor.errors[:, agents] / monitor.initial[agents])
        before = (updated != NONE) & (updated < window.start)
        for column in np.flatnonzero(before.any(axis=0)):
            self._errors[column] = residuals[before[:, column], column][-1]
        inside = (sent != NONE) & ~before & (chunk.rounds <= last)[:, None]
        columns = (table[inside] for table in (began, sent, updated, residuals))
        self._cycles += np.column_stack([np.nonzero(inside)[1], *columns]).tolist()

    def record(
        self,
        counts: MessageCounts,
        optimum: Array,
        last_round: int,
        silent: Array | None,
        survivors: tuple[Array, Array] | None,
    ) -> tuple[ReplayRecord, Array]:
        """With the basis of its plane. `silent` is [step, agent], if agents can be."""
        window, place = self.window, {agent: at for at, agent in enumerate(self._agents)}
        ends = {link: [place[agent] for agent in self._graph.pairs[link]] for link in window.links}
        frames = [frame for frame in self._frames if frame[0] <= last_round or not counts.waits]
        rounds, times, residuals, points, arrows, mass = zip(*frames, strict=True)
        basis = plane_basis(points[0].mean(axis=0), optimum, points[-1].mean(axis=0))
        lost, waiting = (
            (None, None) if mass[0] is None else np.linalg.norm(mass, axis=3).swapaxes(0, 1)
        )
        busy_until = [max(cycle[2:4]) for cycle in self._cycles] or [m[2] for m in window.messages]
        replay = ReplayRecord(
            start=window.start / 1e9,
            end=max([window.start + 1, *busy_until]) / 1e9,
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
                for link, sent, due, outcome, round, step in window.messages
                if silent is None or not silent[step, self._graph.senders[link]]
            ],
            changes=[
                (place[a], time / 1e9, alive) for a, time, alive in counts.changes if a in place
            ],
            roles=self._roles,
            frames=Frames(
                round=rounds,
                time=[time / 1e9 for time in times],
                residual=rounded(np.array(residuals)),
                points=rounded(np.array(points) @ basis),
                arrows=rounded(np.array(arrows) @ basis)
                if np.shape(arrows[0]) == points[0].shape
                else None,
                lost=None if lost is None else rounded(lost),
                waiting=None if waiting is None else rounded(waiting),
                survivors=self._residuals_of(np.array(points), *survivors) if survivors else None,
            ),
        )
        return replay, basis

    def _residuals_of(self, points: Array, agents: Array, optimum: Array) -> list | None:
        if len(self._agents) < len(agents):  # the frames do not have them all
            return None
        distances = np.linalg.norm(points[:, agents] - optimum, axis=(1, 2))
        return rounded(distances / (distances[0] if distances[0] > 1e-8 else agents.sum() ** 0.5))


def _roles(conditions: Conditions, trial: Key, agents: list[int]) -> list[tuple[int, str]]:
    faults, graph = conditions.faults, conditions.topology.graph
    slowed = [
        each.struck for each in aim(faults, AgentFault, graph, trial) if hooks(each.fault).slows
    ]
    marked = {"liar": ~honest_agents(faults, graph, trial), "slow": np.any(slowed, axis=0)}
    masks = {role: np.broadcast_to(mask, graph.agents)[agents] for role, mask in marked.items()}
    return [(int(at), role) for role, mask in masks.items() for at in np.flatnonzero(mask)]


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
        found += [
            other for other in np.union1d(*around)[:MOST_AGENTS].tolist() if other not in found
        ]
        if len(found) >= MOST_AGENTS:
            break
    return sorted(found[:MOST_AGENTS])
