"""Steps an algorithm along a timeline, for a batch of trials at once."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import misbehaved
from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import aim, honest_agents
from ddps_sim.faults.base import Fault, PayloadFault
from ddps_sim.network.timeline import NONE, Chunk
from ddps_sim.solver import kernels
from ddps_sim.solver.distortion import Distortion
from ddps_sim.solver.mixing import Mixer, PerLink, Pulled, RunningSums, Shares, Summed
from ddps_sim.solver.routes import HELD, Routes
from ddps_sim.solver.silence import Silence
from ddps_sim.spec.task import Task

Array = np.ndarray
CHECKED_STEPS = 3  # in which a rule is watched for changing its state in place


class Solver:
    """The state of an algorithm in some trials, whose rows lie one below another."""

    def __init__(
        self, task: Task, trials: Sequence[Key], faults: Sequence[Sequence[Fault]]
    ) -> None:
        """`faults` has those of each trial."""
        self._task = task
        self._graph = task.graph.side_by_side(len(trials))
        self._shape = (len(trials), *task.start.shape)
        self.algorithm = task.algorithm
        self._hooks = hooks(task.algorithm)
        self.evaluations = 0  # how often the rule has asked for the agents' gradients
        self.local = task.local(trials)
        self.local.gradient = self._counting(self.local.gradient)
        self.local.prox = self._counting(self.local.prox)
        self._initial = self.algorithm.start(np.tile(task.start, (len(trials), 1)), self.local)
        self.state = self._initial
        self.before = self.sent = self.mixed = State()  # of the latest step
        self._steps_to_check: float = CHECKED_STEPS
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
        weights = [name for name in pushed if np.array_equal(self.state.get(name, 0), ones)]
        self._weight = weights[0] if weights else None
        self.least_weights = ones if weights else None

    def _counting(self, function: Callable[..., Array]) -> Callable[..., Array]:
        def counted(*arguments: Any, **named: Any) -> Array:
            self.evaluations += 1
            return function(*arguments, **named)

        return counted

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
        elif name in self._hooks.per_link:
            kind = PerLink
        elif name in self.algorithm.pulled:
            kind = Pulled
        return kind(self._graph, len(aimed), self._task.widths[name], distortions)

    @property
    def drew_numbers(self) -> bool:
        return self.local.streams.used

    def estimates(self) -> Array:
        """[trial, agent, feature]."""
        rows = np.ascontiguousarray(self.algorithm.estimate(self.state), float)
        if rows.shape != (len(self.alive), self._shape[2]):  # compiled loops check no bounds
            raise misbehaved(self.algorithm, f"has an estimate of shape {rows.shape}")
        return rows.reshape(self._shape)

    def counted(self) -> Array:
        """[trial, agent]: the honest agents that are alive or, if none is, all the honest."""
        living = self.honest & self.alive.reshape(self.honest.shape)
        return np.where(living.any(axis=1, keepdims=True), living, self.honest)

    def follow(self, chunk: Chunk) -> Iterator[int]:
        """Do the chunk's steps, pausing after each so that the caller can look."""
        routes = self._open(chunk)
        local = self.local
        rounds = chunk.rounds.tolist()
        updating = chunk.updated != NONE
        all_update = updating.all(axis=1).tolist()
        changes = chunk.changes.tolist()[::-1]  # the next is last
        for step, size in enumerate(self._step_sizes(chunk)):
            local.step = size
            local.round = rounds[step]
            if chunk.padding:
                local.streams.idle[:] = chunk.padding.idle[step]
            while changes and changes[-1][0] == chunk.first_step + step:
                _, agent, alive, forgets = changes.pop()
                self._crash_or_restart(agent, alive, forgets)
            if self.silence:
                self._leave_out_the_silent(self.silence, routes, step)
            self._exchange(routes, step)
            update = self._checked_update if self._steps_to_check else self.algorithm.update
            self.state = update(self.before, self.mixed, local)
            if not all_update[step]:
                self.state = self._where(updating[step], self.state, self.before)
            if self._weight and self.least_weights is not None:
                np.fmin(self.least_weights, self.state[self._weight], out=self.least_weights)
            yield step
        if self.silence:
            self.silence.close_chunk(routes)

    def _open(self, chunk: Chunk) -> Routes:
        by_step = self.silence is not None
        self.routes = Routes(chunk, self._graph, self._task.rules.hold, self.routes, by_step)
        if self.silence:
            self.silence.open_chunk(chunk)
        for mixer in self.mixers.values():
            mixer.open_chunk(self.routes)
        return self.routes

    def _exchange(self, routes: Routes, step: int) -> None:
        """Send each value, and mix it with what arrives."""
        self.before = self.state
        self.sent = self.algorithm.send(self.state, self.local)
        self.mixed = {}
        for name, mixer in self.mixers.items():
            values = np.ascontiguousarray(self.sent[name], float)
            if values.shape != mixer.shape:  # compiled loops check no bounds
                what = f'changed the shape of "{name}" to {values.shape}'
                raise misbehaved(self.algorithm, what)
            self.mixed[name] = mixer.mix(values, step)
        if self._hooks.per_link:
            links = self.local.links
            links.weight = routes.pull[step, :, None]
            links.heard = (routes.usable[step] & routes.up[step])[:, None]
            links.arrived = (routes.sources[step] != HELD)[:, None]

    def _leave_out_the_silent(self, silence: Silence, routes: Routes, step: int) -> None:
        local = self.local
        alone = (local.round - 1) % self._hooks.send_every > 0
        local.sent = np.full(local.agent.shape, not alone)
        if self._task.chooses_to_send and not alone:
            sends = np.asarray(self._hooks.sends(self.state, local))
            if sends.dtype != bool or sends.size not in (1, len(local.sent)):
                what = "has a sends that does not give a truth for each agent"
                raise misbehaved(self.algorithm, what)
            local.sent[:, 0] = sends.ravel()
        silence.silent[routes.chunk.first_step + step] = ~local.sent[:, 0]
        routes.without(step, silence.silent, alone)

    def _checked_update(self, state: State, mixed: State, local: Any) -> State:
        """A rule that turns out to change its state in place goes on being given copies."""
        copies = copy.deepcopy(state)
        lent = dict(copies)
        new = self.algorithm.update(lent, mixed, local)
        if not isinstance(new, dict):
            raise misbehaved(self.algorithm, "has an update that gives no dict of its state")
        intact = all(
            lent.get(name) is copies[name] and np.array_equal(copies[name], state[name])
            for name in state
        )
        self._steps_to_check = self._steps_to_check - 1 if intact else math.inf
        return new

    def _step_sizes(self, chunk: Chunk) -> Sequence[Any] | Array:
        """One for each step. It is a number, or a column if the agents' sizes differ."""
        sizes = self._sizes_of(chunk.rounds)
        if self._task.catches_up and self._misses_rounds(chunk):
            sizes = self._sizes_since_last_update(chunk)[..., None]
        if not self._task.step_factors:
            return sizes.tolist() if sizes.ndim == 1 else sizes
        factors = np.repeat(self._task.step_factors, self._task.graph.agents)[:, None]
        return sizes.reshape(chunk.steps, -1, 1) * factors

    def _sizes_of(self, rounds: Array) -> Array:
        return self._task.step_scale / rounds**self.algorithm.step.power

    def _misses_rounds(self, chunk: Chunk) -> bool:
        round_began = (chunk.rounds[:, None] - 1) * self._task.rules.period
        return not ((chunk.began == NONE) | (chunk.began == round_began)).all()

    def _sizes_since_last_update(self, chunk: Chunk) -> Array:
        """[step, agent]: the sum over the rounds that have passed since it began to compute."""
        rounds = chunk.rounds[:, None]
        began_after = -(-chunk.began // self._task.rules.period)  # so many rounds, rounded up
        done = np.where(chunk.began == NONE, rounds - 1, began_after)
        oldest = done.min()
        sizes = self._sizes_of(np.arange(oldest + 1, rounds.max() + 1))
        sums = np.concatenate([[0], sizes.cumsum()])
        return sums[rounds - oldest] - sums[done - oldest]

    def _crash_or_restart(self, agent: int, alive: int, forgets: int) -> None:
        self.alive[agent] = alive
        if not forgets:
            return
        before = self.state
        self.state = self._where(np.arange(len(self.alive)) == agent, self._initial, before)
        if self.mass:
            forgotten = self.algorithm.mass(before)[agent] - self.algorithm.mass(self.state)[agent]
            self.mass.ledger.lost[agent] += forgotten

    def _where(self, agents: Array, new: State, old: State) -> State:
        """The new state of the chosen agents, and of what they keep for their links."""
        state = {}
        for name, values in old.items():
            rows = agents
            if name in self._hooks.kept_by_sender:
                rows = agents[self._graph.senders]
            elif np.shape(values)[:1] == (self._graph.links,):
                rows = agents[self._graph.receivers]
            state[name] = _chosen_rows(rows, new[name], values)
        return state


def _chosen_rows(chosen: Array, new: Any, old: Any) -> Array:
    if _is_table(old, len(chosen)) and _is_table(new, len(chosen)) and new.size == old.size:
        rows = np.empty(old.shape)
        kernels.choose_rows(chosen, new, old, rows)
        return rows
    further_axes = max(1, np.ndim(old) - 1)
    return np.where(chosen.reshape(-1, *[1] * further_axes), new, old)


def _is_table(values: Any, rows: int) -> bool:
    """Whether a compiled loop can take it."""
    plain = type(values) is np.ndarray and values.ndim == 2 and values.dtype == float
    return plain and len(values) == rows and values.flags.c_contiguous
