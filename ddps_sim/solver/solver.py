"""Steps an algorithm along a timeline, for a batch of trials at once."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.core.hooks import hooks
from ddps_sim.core.purity import Unrecordable
from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import aim, honest_agents
from ddps_sim.faults.base import Fault, PayloadFault
from ddps_sim.network.timeline import NONE, Chunk
from ddps_sim.solver.distortion import Distortion
from ddps_sim.solver.in_python import GradientCounter, InPython
from ddps_sim.solver.mixing import Mixer, PerLink, Pulled, RunningSums, Shares, Summed
from ddps_sim.solver.paths import Path, Rule, Stretch
from ddps_sim.solver.recording.player import Player
from ddps_sim.solver.routes import Routes
from ddps_sim.solver.silence import Silence
from ddps_sim.spec.task import Task

Array = np.ndarray


class Solver:
    """The state of an algorithm in some trials, whose rows lie one below another."""

    def __init__(
        self,
        task: Task,
        trials: Sequence[Key],
        faults: Sequence[Sequence[Fault]],
        in_python: bool = False,
    ) -> None:
        """`faults` has those of each trial. A rule is recorded if it can be, unless `in_python`."""
        self._task = task
        self._graph = task.graph.side_by_side(len(trials))
        self._shape = (len(trials), *task.start.shape)
        self.algorithm = task.algorithm
        self.local = task.local(trials)
        self._counter = GradientCounter(self.local)
        self._initial = self.algorithm.start(np.tile(task.start, (len(trials), 1)), self.local)
        self.evaluations_at_the_start = self._counter.take()
        self.routes: Routes | None = None
        self.silence = Silence(self._graph, len(trials)) if task.falls_silent else None
        self.alive = np.ones(self._graph.agents, dtype=bool)
        placed = list(zip(faults, trials, strict=True))
        self.honest = np.array([honest_agents(own, task.graph, trial) for own, trial in placed])
        aimed = [aim(own, PayloadFault, task.graph, trial) for own, trial in placed]
        self.distortions: list[Distortion] = []
        self.mixers = {name: self._mixer(name, aimed) for name in task.widths}
        pushed = self.algorithm.pushed
        self.mass = self.mixers[pushed[0]] if pushed else None
        # Push-sum's weight is a pushed number that starts at 1. The smallest is kept for diagnosis.
        ones = np.ones((self._graph.agents, 1))
        weights = (name for name in pushed if np.array_equal(self._initial.get(name, 0), ones))
        weight = next(weights, None)
        self.least_weights = ones if weight else None
        self._rule = Rule(task, self._graph, self.local, self.mixers, self.silence, weight, ones)
        self.path: Path = InPython(self._rule, self._initial, self._counter)
        self.why_in_python = "that was asked for" if in_python else None

    def _mixer(self, name: str, aimed: list[list[Any]]) -> Mixer:
        """`aimed` has the payload faults of each trial."""
        distortions = [
            Distortion(in_each_trial, self._task.graph, name, self.honest, self.alive)
            for in_each_trial in zip(*aimed, strict=True)
            if name in (in_each_trial[0].fault.values or [name])
        ]
        self.distortions += distortions
        kind: type[Mixer] = Summed
        if name in self.algorithm.pushed:
            kind = RunningSums if self._task.rules.running_sums else Shares
        elif name in hooks(self.algorithm).per_link:
            kind = PerLink
        elif name in self.algorithm.pulled:
            kind = Pulled
        return kind(self._graph, len(aimed), self._task.widths[name], distortions)

    @property
    def drew_numbers(self) -> bool:
        return self.local.streams.used

    @property
    def state(self) -> State:
        return self.path.state

    def estimates(self) -> Array:
        """[trial, agent, feature]."""
        return self._rule.estimates(self.state).reshape(self._shape)

    def state_of(self, trial: int) -> State:
        """A copy of one trial's rows of it."""
        trials = self._shape[0]
        own = {}
        for name, values in self.state.items():
            has_rows = np.shape(values)[:1] in ((self._graph.agents,), (self._graph.links,))
            own[name] = np.array(np.split(values, trials)[trial] if has_rows else values)
        return own

    def counted(self) -> Array:
        """[trial, agent]: the honest agents that are alive or, if none is, all the honest."""
        living = self.honest & self.alive.reshape(self.honest.shape)
        return np.where(living.any(axis=1, keepdims=True), living, self.honest)

    def follow(
        self, chunk: Chunk, pauses: Collection[int], point: Array | None = None
    ) -> Iterator[int]:
        """Do the chunk's steps, and pause after these so that the caller can look.

        Given a point, it notes every agent's distance from that in `stretch`, step by step.
        """
        self.stretch = self._open(chunk, point)
        changes = defaultdict(list)
        for step, *change in chunk.changes.tolist():
            changes[step - chunk.first_step].append(change)
        first = 0
        for end in sorted({*(step + 1 for step in pauses), *changes, chunk.steps} - {0}):
            for agent, alive, forgets in changes.get(first, ()):
                self._crash_or_restart(agent, alive, forgets)
            self.path.advance(first, end)
            if end - 1 in pauses:
                yield end - 1
            first = end
        if self.silence:
            self.silence.close_chunk(self.stretch.routes)

    def _open(self, chunk: Chunk, point: Array | None) -> Stretch:
        self.routes = Routes(
            chunk,
            self._graph,
            self._task.rules.hold,
            last=self.routes,
            by_step=self.silence is not None,
            has_distortions=bool(self.distortions),
        )
        if self.silence:
            self.silence.open_chunk(chunk)
        for mixer in self.mixers.values():
            mixer.open_chunk(self.routes)
        stretch = Stretch(
            routes=self.routes,
            sizes=self._step_sizes(chunk),
            point=np.empty(0) if point is None else np.array(point, float),
            squares=np.empty((0 if point is None else chunk.steps, self._graph.agents)),
            evaluations=np.zeros((chunk.steps, 2), np.int64),
        )
        self._choose_a_path(steps_differ=stretch.sizes.ndim > 1)
        self.path.open_chunk(stretch)
        return stretch

    def _choose_a_path(self, steps_differ: bool) -> None:
        """The rule is recorded for the first chunk, and again if its step becomes a column."""
        path = self.path
        still_fits = isinstance(path, Player) and path.steps_differ >= steps_differ
        if still_fits or self.why_in_python:
            return
        try:
            self.path = Player(self._rule, path.state, steps_differ)
        except Unrecordable as reason:
            self.path = InPython(self._rule, path.state, self._counter)
            self.why_in_python = str(reason)

    def _step_sizes(self, chunk: Chunk) -> Array:
        """One for each step. It is a number, or a column if the agents' sizes differ."""
        sizes = self.algorithm.step.sizes(chunk.rounds)
        if self._task.catches_up and self._misses_rounds(chunk):
            sizes = self._sizes_since_last_update(chunk)[..., None]
        if not self._task.step_factors:
            return sizes
        factors = np.repeat(self._task.step_factors, self._task.graph.agents)[:, None]
        return sizes.reshape(chunk.steps, -1, 1) * factors

    def _misses_rounds(self, chunk: Chunk) -> bool:
        round_began = (chunk.rounds[:, None] - 1) * self._task.rules.period
        on_time = chunk.began == round_began
        return not (on_time.all() or (on_time | (chunk.began == NONE)).all())

    def _sizes_since_last_update(self, chunk: Chunk) -> Array:
        """[step, agent]: the sum over the rounds that have passed since it began to compute."""
        rounds = chunk.rounds[:, None]
        began_after = -(-chunk.began // self._task.rules.period)  # so many rounds, rounded up
        done = np.where(chunk.began == NONE, rounds - 1, began_after)
        oldest = done.min()
        sizes = self.algorithm.step.sizes(np.arange(oldest + 1, rounds.max() + 1))
        sums = np.concatenate([[0], sizes.cumsum()])
        return sums[rounds - oldest] - sums[done - oldest]

    def _crash_or_restart(self, agent: int, alive: int, forgets: int) -> None:
        self.alive[agent] = alive
        if not forgets:
            return
        before = self.state
        restarts = np.arange(len(self.alive)) == agent
        self.path.state = self._rule.where(restarts, self._initial, before)
        if self.mass:
            forgotten = self.algorithm.mass(before)[agent] - self.algorithm.mass(self.state)[agent]
            self.mass.ledger.lost[agent] += forgotten
