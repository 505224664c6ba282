"""What a replay shows of a trial: frames from the whole run, and a window of its messages."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import aim, honest_agents
from ddps_sim.faults.base import AgentFault, Fault
from ddps_sim.network.timeline import NONE, Chunk, MessageCounts
from ddps_sim.network.window import Window
from ddps_sim.problems.target import Target
from ddps_sim.results.replay_records import Frames, ReplayRecord
from ddps_sim.solver.monitor import Monitor
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.conditions import Conditions
from ddps_sim.study.replay.plane import plane_basis, rounded

Array = np.ndarray
MOST_AGENTS = 30  # that are shown
FRAME_NUMBERS = 5_000_000  # in all the frames together
EARLY = 8  # with no optimum, the plane also holds the frame that is one in so many of the way
AT_THE_OPTIMUM = 1e-8  # agents that start this near have no distance to divide their residual by


@dataclass(frozen=True)
class ReplayPlan:
    """What to keep of a trial."""

    start: int  # of the window, in nanoseconds
    rounds: int  # in the window
    frames: int = 100
    most_messages: int = 6000
    cycles: bool = True  # whether to keep when each agent computed and waited


class SurvivorsOptimum(NamedTuple):
    """The optimum of the data of the agents that are honest and alive."""

    agents: Array  # a mask
    x: Array


class _Frame(NamedTuple):
    """The shown agents at the end of one round."""

    round: int
    time: int
    shortfall: float
    estimates: Array
    surpluses: Array | None
    missing_mass: tuple[Array, Array] | None  # what is lost, and what awaits recovery


class _Cycle(NamedTuple):
    """One round of one shown agent. Its times are in nanoseconds."""

    agent: float
    began: float
    sent: float
    updated: float
    residual: float

    def in_seconds(self) -> tuple[int, float, float, float | None, float]:
        updated = None if self.updated == NONE else self.updated / 1e9
        return int(self.agent), self.began / 1e9, self.sent / 1e9, updated, self.residual


class ReplayRecorder:
    """Follows the first trial of a batch."""

    def __init__(
        self, conditions: Conditions, trial: Key, plan: ReplayPlan, target: Target
    ) -> None:
        self._target = target
        self._graph = graph = conditions.topology.graph
        self._waits = conditions.rules.mode == "sync"
        self._keeps_cycles = plan.cycles
        self._agents = _neighbourhood(conditions, trial)
        self._roles = _roles(conditions, trial, self._agents)
        is_shown = np.isin(graph.senders, self._agents) & np.isin(graph.receivers, self._agents)
        links = np.flatnonzero(is_shown).tolist()
        rounds = min(plan.rounds, plan.most_messages // max(len(links), 1))
        self.window = Window(links, plan.start, max(1, rounds))
        frames = min(plan.frames, FRAME_NUMBERS // (len(self._agents) * target.objective.features))
        self.due = _frame_rounds(conditions.rounds, max(2, frames))
        self._frames: list[_Frame] = []
        self._cycles: list[_Cycle] = []
        self._first_residuals = np.ones(len(self._agents))  # as the window opens

    def frame(
        self, round: int, time: int, shortfall: float, estimates: Array, solver: Solver
    ) -> None:
        shown = np.array(self._agents)
        surplus = solver.algorithm.surplus(solver.state)
        surpluses = None if surplus is None else surplus[shown]
        missing = solver.mass.missing(shown) if solver.mass else None
        self._frames.append(_Frame(round, time, shortfall, estimates[shown], surpluses, missing))

    def add(self, chunk: Chunk, monitor: Monitor) -> None:
        """Take the shown agents' rounds from the timeline."""
        window = self.window
        shown = self._agents
        knows_its_end = window.first_round or not window.links
        last_round = window.last_round if knows_its_end else chunk.rounds[-1]
        if chunk.rounds[0] > last_round or not self._keeps_cycles:
            return
        sent = chunk.sent[:, shown]
        updated = chunk.updated[:, shown]
        residuals = np.full(sent.shape, np.nan)
        if len(monitor.squares):
            residuals = np.sqrt(monitor.squares[:, shown] / monitor.initial[shown])
        before = (updated != NONE) & (updated < window.start)
        for agent in np.flatnonzero(before.any(axis=0)):
            self._first_residuals[agent] = residuals[before[:, agent], agent][-1]
        inside = (sent != NONE) & ~before & (chunk.rounds <= last_round)[:, None]
        _, agents = np.nonzero(inside)
        columns = [table[inside] for table in (chunk.began[:, shown], sent, updated, residuals)]
        self._cycles += map(_Cycle._make, np.column_stack([agents, *columns]).tolist())

    def record(
        self,
        counts: MessageCounts,
        last_round: int,
        silent: Array | None,
        survivors: SurvivorsOptimum | None,
    ) -> tuple[ReplayRecord, Array]:
        """With the basis of its plane. `silent` is [step, agent], if agents can be."""
        window = self.window
        place = {agent: at for at, agent in enumerate(self._agents)}
        ends = {link: [place[agent] for agent in self._graph.pairs[link]] for link in window.links}
        frames = [frame for frame in self._frames if frame.round <= last_round or not counts.waits]
        start = frames[0].estimates.mean(axis=0)
        end = frames[-1].estimates.mean(axis=0)
        optimum = self._target.optimum
        early = frames[len(frames) // EARLY].estimates.mean(axis=0)
        basis = plane_basis(start, optimum.x, end) if optimum else plane_basis(start, end, early)
        messages = [
            (*ends[link], sent / 1e9, due / 1e9, outcome, round)
            for link, sent, due, outcome, round, step in window.messages
            if silent is None or not silent[step, self._graph.senders[link]]
        ]
        changes = [
            (place[agent], time / 1e9, alive)
            for agent, time, alive in counts.changes
            if agent in place
        ]
        replay = ReplayRecord(
            start=window.start / 1e9,
            end=self._end() / 1e9,
            waits=self._waits,
            agents=self._agents,
            agent_count=self._graph.agents,
            links=list(ends.values()),
            errors=self._first_residuals.tolist(),
            cycles=[cycle.in_seconds() for cycle in self._cycles],
            messages=messages,
            changes=changes,
            roles=self._roles,
            frames=_frames_record(frames, basis, self._target, survivors),
        )
        return replay, basis

    def _end(self) -> float:
        busy_until = [max(cycle.sent, cycle.updated) for cycle in self._cycles]
        last_due = [due for _, _, due, *_ in self.window.messages]
        return max([self.window.start + 1, *(busy_until or last_due)])


def _frame_rounds(rounds: int, frames: int) -> Array:
    """Closer together early on, when the estimates move most."""
    if frames > rounds:
        return np.arange(rounds + 1)
    return np.unique(np.ceil(rounds * np.linspace(0, 1, frames) ** 2).astype(int))


def _frames_record(
    frames: list[_Frame], basis: Array, target: Target, survivors: SurvivorsOptimum | None
) -> Frames:
    points = np.array([frame.estimates for frame in frames])
    arrows = lost = waiting = None
    if getattr(frames[0].surpluses, "shape", None) == points[0].shape:
        arrows = rounded(np.array([frame.surpluses for frame in frames]) @ basis)
    if frames[0].missing_mass:
        missing = np.array([frame.missing_mass for frame in frames])
        lost, waiting = rounded(np.sqrt(np.vecdot(missing, missing)).swapaxes(0, 1))
    seconds = np.array([frame.time / 1e9 for frame in frames])
    curves: dict[str, Any] = {"residual": [None] * len(frames)}
    curves[target.shortfall] = rounded(np.array([frame.shortfall for frame in frames]))
    if target.objective.moves:
        curves["optimum"] = rounded(target.optima_at(seconds) @ basis)
    return Frames(
        round=[frame.round for frame in frames],
        time=seconds.tolist(),
        **curves,
        points=rounded(points @ basis),
        arrows=arrows,
        lost=lost,
        waiting=waiting,
        survivors=_survivors_residuals(points, survivors) if survivors else None,
    )


def _survivors_residuals(points: Array, survivors: SurvivorsOptimum) -> list | None:
    if points.shape[1] < len(survivors.agents):  # the frames do not have them all
        return None
    distances = np.linalg.norm(points[:, survivors.agents] - survivors.x, axis=(1, 2))
    initial = distances[0] if distances[0] > AT_THE_OPTIMUM else survivors.agents.sum() ** 0.5
    return rounded(distances / initial)


def _roles(conditions: Conditions, trial: Key, agents: list[int]) -> list[tuple[int, str]]:
    graph = conditions.topology.graph
    lies = ~honest_agents(conditions.faults, graph, trial)
    is_slow = np.zeros(graph.agents, dtype=bool)
    for aimed in aim(conditions.faults, AgentFault, graph, trial):
        if hooks(aimed.fault).slows:
            is_slow |= aimed.struck
    roles = [(int(at), "liar") for at in np.flatnonzero(lies[agents])]
    return roles + [(int(at), "slow") for at in np.flatnonzero(is_slow[agents])]


def _neighbourhood(conditions: Conditions, trial: Key) -> list[int]:
    """All the agents or, in a large network, those nearest to the first that a fault strikes."""
    graph = conditions.topology.graph
    if graph.agents <= MOST_AGENTS:
        return list(range(graph.agents))
    found = [_first_struck(conditions, trial)]
    for agent in found:  # the list grows as it is gone through
        senders = graph.senders[graph.receivers == agent]
        receivers = graph.receivers[graph.senders == agent]
        neighbours = np.union1d(senders, receivers)[:MOST_AGENTS].tolist()
        found += [other for other in neighbours if other not in found]
        if len(found) >= MOST_AGENTS:
            break
    return sorted(found[:MOST_AGENTS])


def _first_struck(conditions: Conditions, trial: Key) -> int:
    graph = conditions.topology.graph
    for aimed in aim(conditions.faults, Fault, graph, trial):
        if aimed.struck.any():
            first = int(aimed.struck.argmax())
            is_an_agent = conditions.faults.on_agents.has(aimed.fault)
            return first if is_an_agent else int(graph.receivers[first])
    return 0
