"""The Python path: calls the rule itself in every step. It can run anything."""

import copy
import math
from typing import Any

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.algorithms.local import Local
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import misbehaved
from ddps_sim.solver import kernels
from ddps_sim.solver.paths import Path, Rule, Stretch
from ddps_sim.solver.routes import HELD, Routes
from ddps_sim.solver.silence import Silence

Array = np.ndarray
CHECKED_STEPS = 3  # in which a rule is watched for changing its state in place


class InPython(Path):
    """In each step the agents send, their values are mixed, and they update."""

    def __init__(self, rule: Rule, state: State, counter: "GradientCounter") -> None:
        self._rule = rule
        self._algorithm = rule.task.algorithm
        self._hooks = hooks(self._algorithm)
        self._counter = counter
        self._steps_to_check: float = CHECKED_STEPS
        self.state = state
        self.before = self.sent = self.mixed = State()  # of the latest step

    def open_chunk(self, stretch: Stretch) -> None:
        self._counter.take()  # what an attempt to record the rule asked for
        self._stretch = stretch
        self._rounds = stretch.routes.chunk.rounds.tolist()
        self._sizes = stretch.sizes.tolist() if stretch.sizes.ndim == 1 else stretch.sizes
        self._all_update = stretch.routes.updating.all(axis=1).tolist()

    def advance(self, first: int, end: int) -> None:
        rule = self._rule
        stretch = self._stretch
        for step in range(first, end):
            self._step(stretch.routes, step)
            stretch.evaluations[step] = self._counter.take()
            if rule.weight:
                np.fmin(rule.least_weights, self.state[rule.weight], out=rule.least_weights)
            if len(stretch.squares):
                estimates = rule.estimates(self.state)
                kernels.squared_distances(estimates, stretch.point, stretch.squares[step])

    def _step(self, routes: Routes, step: int) -> None:
        rule = self._rule
        local = rule.local
        local.step = self._sizes[step]
        local.round = self._rounds[step]
        if routes.chunk.padding:
            local.streams.idle[:] = routes.chunk.padding.idle[step]
        if rule.task.moves:
            # An agent that does not update in this step may still send in it.
            times = np.maximum(routes.chunk.updated[step], routes.chunk.sent[step])
            local.update_times[:] = times.clip(min=0) / 1e9
        if rule.silence:
            self._leave_out_the_silent(rule.silence, routes, step)
        self._exchange(routes, step)
        update = self._checked_update if self._steps_to_check else self._algorithm.update
        self.state = update(self.before, self.mixed, local)
        if not self._all_update[step]:
            self.state = rule.where(routes.updating[step], self.state, self.before)

    def _exchange(self, routes: Routes, step: int) -> None:
        """Send each value, and mix it with what arrives."""
        local = self._rule.local
        self.before = self.state
        self.sent = self._algorithm.send(self.state, local)
        self.mixed = {}
        for name, mixer in self._rule.mixers.items():
            values = np.ascontiguousarray(self.sent[name], float)
            if values.shape != mixer.shape:  # compiled loops check no bounds
                what = f'changed the shape of "{name}" to {values.shape}'
                raise misbehaved(self._algorithm, what)
            self.mixed[name] = mixer.mix(values, step)
        if self._hooks.per_link:
            local.links.weight = routes.weights(step).pull[:, None]
            local.links.heard = (routes.usable[step] & routes.up[step])[:, None]
            local.links.arrived = (routes.sources[step] != HELD)[:, None]

    def _leave_out_the_silent(self, silence: Silence, routes: Routes, step: int) -> None:
        local = self._rule.local
        alone = (local.round - 1) % self._hooks.send_every > 0
        local.sent = np.full(local.agent.shape, not alone)
        if self._rule.task.chooses_to_send and not alone:
            sends = np.asarray(self._hooks.sends(self.state, local))
            if sends.dtype != bool or sends.size not in (1, len(local.sent)):
                what = "has a sends that does not give a truth for each agent"
                raise misbehaved(self._algorithm, what)
            local.sent[:, 0] = sends.ravel()
        silence.silent[routes.chunk.first_step + step] = ~local.sent[:, 0]
        routes.without(step, silence.silent, alone)

    def _checked_update(self, state: State, mixed: State, local: Any) -> State:
        """A rule that turns out to change its state in place goes on being given copies."""
        copies = copy.deepcopy(state)
        lent = dict(copies)
        new = self._algorithm.update(lent, mixed, local)
        if not isinstance(new, dict):
            raise misbehaved(self._algorithm, "has an update that gives no dict of its state")
        intact = all(
            lent.get(name) is copies[name] and np.array_equal(copies[name], state[name])
            for name in state
        )
        self._steps_to_check = self._steps_to_check - 1 if intact else math.inf
        return new


class GradientCounter:
    """Counts how often a rule asks `local` for the agents' gradients, or for a proximal step."""

    def __init__(self, local: Local) -> None:
        self._counts = [0, 0]
        self._gradient = local.gradient
        self._prox = local.prox
        local.gradient = self._counted_gradient
        local.prox = self._counted_prox

    def take(self) -> list[int]:
        """Since it was last asked: the calls that named no rows, and the rows that others named."""
        counts = self._counts
        self._counts = [0, 0]
        return counts

    def _counted_gradient(self, points: Array, rows: Array | None = None) -> Array:
        gradients = self._gradient(points, rows)
        if rows is None:
            self._counts[0] += 1
        else:
            self._counts[1] += np.shape(rows)[1]
        return gradients

    def _counted_prox(self, points: Array, step: Any) -> Array:
        self._counts[0] += 1
        return self._prox(points, step)
