"""Steps an algorithm along a timeline, for a batch of trials at once."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.algorithms.local import Local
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


class Solver:
    def __init__(
        self,
        task: Task,
        trials: Sequence[Key],
        faults: Sequence[Fault] = (),
        local: Local | None = None,
        start: np.ndarray | None = None,
        placements: Sequence[Sequence[Fault]] = (),
    ) -> None:
        """A pilot gives its own `local` and `start`, and a search each trial's own faults."""
        self._task, self.algorithm = task, task.algorithm
        self._graph = task.graph.side_by_side(len(trials))
        self.local, widths = local or task.local(trials), task.widths
        self.evaluations = 0  # how often the rule has asked for the agents' gradients
        for name in ("gradient", "prox"):
            setattr(self.local, name, self._counting(getattr(self.local, name)))
        self.silence = Silence(self._graph, len(trials)) if task.falls_silent else None
        if start is None:
            start = np.tile(task.objective.start, (len(trials), 1))
        else:
            widths, self.evaluations = task.widths_with(self.local, start), 0
        self.state = self._initial = self.algorithm.start(start, self.local)
        self.alive = np.ones(self._graph.agents, dtype=bool)
        unit = np.ones((self._graph.agents, 1))
        self.step_factors: np.ndarray | None = None  # a pilot may give each agent its own
        self.routes: Routes | None = None
        self.before = self.sent = self.mixed = State()  # of the latest step
        self._steps_to_check: float = 3

        placed = list(zip(placements or [faults] * len(trials), trials, strict=True))
        aimed = [aim(own, PayloadFault, task.graph, trial) for own, trial in placed]
        self.honest = np.array([honest_agents(own, task.graph, trial) for own, trial in placed])
        self.mixers: dict[str, Mixer] = {}
        self.distortions: list[Distortion] = []
        for name, width in widths.items():
            distortions = [
                Distortion(each, task.graph, name, self.honest, self.alive)
                for each in zip(*aimed, strict=True)
                if name in (each[0].fault.values or [name])
            ]
            self.distortions += distortions
            self.mixers[name] = self._mixer(name)(self._graph, len(trials), width, distortions)
        # Push-sum's weight is a pushed number that starts at 1. The smallest is kept for diagnosis.
        ones = (n for n in self.algorithm.pushed if np.array_equal(self.state.get(n, 0), unit))
        self._weight = next(ones, None)
        self.least_weights = None if self._weight is None else unit
        self.mass = self.mixers[self.algorithm.pushed[0]] if self.algorithm.pushed else None

    def _counting(self, function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
        def counted(*arguments: Any, **named: Any) -> np.ndarray:
            self.evaluations += 1
            return function(*arguments, **named)

        return counted

    @property
    def drew_numbers(self) -> bool:
        return self.local.streams.used

    def _mixer(self, name: str) -> type[Mixer]:
        if name in self.algorithm.pushed:
            return RunningSums if self._task.rules.running_sums else Shares
        if name in hooks(self.algorithm).per_link:
            return PerLink
        return Pulled if name in self.algorithm.pulled else Summed

    def follow(self, chunk: Chunk) -> Iterator[int]:
        """Do the chunk's steps, pausing after each so that the caller can look."""
        algorithm, local, mixers = self.algorithm, self.local, self.mixers.items()
        silence, hold = self.silence, self._task.rules.hold
        self.routes = Routes(chunk, self._graph, hold, self.routes, by_step=silence is not None)
        if silence:
            silence.open_chunk(chunk)
        for _, mixer in mixers:
            mixer.open_chunk(self.routes)
        updating = chunk.updated != NONE
        everyone, changes = updating.all(axis=1).tolist(), chunk.changes.tolist()[::-1]
        rounds, apart = chunk.rounds.tolist(), bool(hooks(algorithm).per_link)

        send, padding, factors = algorithm.send, chunk.padding, self.step_factors

        for step, size in enumerate(self._step_sizes(chunk)):
            local.step, local.round = size if factors is None else size * factors, rounds[step]
            if padding:
                local.streams.idle[:] = padding.idle[step]
            while changes and changes[-1][0] == chunk.first_step + step:
                self._change(*changes.pop()[1:])
            state, mixed = self.state, {}
            if silence:
                self._leave_out_the_silent(silence, self.routes, step)
            sent = send(state, local)
            for name, mixer in mixers:
                values = np.ascontiguousarray(sent[name], float)
                if values.shape != mixer.shape:  # the compiled loops do not check their bounds
                    raise misbehaved(algorithm, f'changed the shape of "{name}" to {values.shape}')
                mixed[name] = mixer.mix(values, step)
            self.before, self.sent, self.mixed = state, sent, mixed
            if apart:
                self._show_links(self.routes, step)
            update = self._checked_update if self._steps_to_check else algorithm.update
            self.state = update(state, mixed, local)
            if not everyone[step]:
                self.state = self._where(updating[step], self.state, state)
            if self._weight and self.least_weights is not None:
                np.fmin(self.least_weights, self.state[self._weight], out=self.least_weights)
            yield step
        if silence:
            silence.close_chunk(self.routes)

    def _leave_out_the_silent(self, silence: Silence, routes: Routes, step: int) -> None:
        local, algorithm = self.local, self.algorithm
        alone = (local.round - 1) % hooks(algorithm).send_every > 0
        local.sent = np.full(local.agent.shape, not alone)
        if self._task.chooses_to_send and not alone:
            sends = np.asarray(hooks(algorithm).sends(self.state, local))
            if sends.dtype != bool or sends.size not in (1, len(local.sent)):
                raise misbehaved(algorithm, "has a sends that does not give a truth for each agent")
            local.sent[:, 0] = sends.ravel()
        silence.silent[routes.chunk.first_step + step] = ~local.sent[:, 0]
        routes.without(step, silence.silent, alone)

    def _checked_update(self, state: State, mixed: State, local: Local) -> State:
        """A rule that turns out to change its state in place goes on being given copies."""
        given = copy.deepcopy(state)
        lent = dict(given)
        new = self.algorithm.update(lent, mixed, local)
        if not isinstance(new, dict):
            raise misbehaved(self.algorithm, "has an update that gives no dict of its state")
        intact = (lent.get(k) is given[k] and np.array_equal(given[k], state[k]) for k in state)
        self._steps_to_check = self._steps_to_check - 1 if all(intact) else math.inf
        return new

    def _show_links(self, routes: Routes, step: int) -> None:
        links = self.local.links
        links.weight = routes.pull[step, :, None]
        links.heard = (routes.usable[step] & routes.up[step])[:, None]
        links.arrived = (routes.sources[step] != HELD)[:, None]

    def _step_sizes(self, chunk: Chunk) -> list[float] | np.ndarray:
        """One for each step or, if agents catch up on the rounds that they missed, a column."""
        rules, step = self._task.rules, self.algorithm.step
        sizes = float(step.scale) / chunk.rounds**step.power
        if not self._task.catches_up:
            return sizes.tolist()
        rounds = chunk.rounds[:, None]
        if ((chunk.began == NONE) | (chunk.began == (rounds - 1) * rules.period)).all():
            return sizes.tolist()
        # The round that had been paid for when the agent began to compute.
        paid = np.where(chunk.began == NONE, rounds - 1, -(-chunk.began // rules.period))
        oldest = paid.min()
        since = float(step.scale) / np.arange(oldest + 1, rounds.max() + 1) ** step.power
        sums = np.concatenate([[0], since.cumsum()])
        return (sums[rounds - oldest] - sums[paid - oldest])[..., None]

    def _change(self, agent: int, alive: int, forgets: int) -> None:
        self.alive[agent] = alive
        if forgets:
            chosen = np.arange(len(self.alive)) == agent
            before, self.state = self.state, self._where(chosen, self._initial, self.state)
            if self.mass:
                self.mass.ledger.lost[agent] += (
                    self.algorithm.mass(before)[agent] - self.algorithm.mass(self.state)[agent]
                )

    def _where(self, agents: np.ndarray, new: State, old: State) -> State:
        """The new state of the chosen agents, and of what they keep for their links."""
        state, graph = {}, self._graph
        for name, values in old.items():
            chosen, fresh = agents, new[name]
            if name in hooks(self.algorithm).kept_by_sender:
                chosen = agents[graph.senders]
            elif np.shape(values)[:1] == (graph.links,):
                chosen = agents[graph.receivers]
            if (
                _is_table(values, len(chosen))
                and _is_table(fresh, len(chosen))
                and fresh.size == values.size
            ):
                state[name] = np.empty(values.shape)
                kernels.choose_rows(chosen, fresh, values, state[name])
            else:
                chosen = chosen.reshape(-1, *[1] * max(1, np.ndim(values) - 1))
                state[name] = np.where(chosen, fresh, values)
        return state


def _is_table(values: Any, rows: int) -> bool:
    """Whether a compiled loop can take it."""
    plain = type(values) is np.ndarray and values.ndim == 2 and values.dtype == float
    return plain and len(values) == rows and values.flags.c_contiguous
