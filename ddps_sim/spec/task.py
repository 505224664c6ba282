"""The half of a run that its arithmetic depends on."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from ddps_sim.algorithms.base import Algorithm
from ddps_sim.algorithms.local import Local, local_knowledge
from ddps_sim.core.graph import Graph
from ddps_sim.core.hooks import hooks, writes
from ddps_sim.core.parts import Part, misbehaved
from ddps_sim.core.protocol import Rules
from ddps_sim.core.randomness import Key
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.prox import Prox


@dataclass(frozen=True)
class Task:
    """The algorithm has no "auto" left in it."""

    graph: Graph
    objective: Objective
    algorithm: Algorithm
    rules: Rules
    smoothness: float

    @property
    def catches_up(self) -> bool:
        """Whether an agent adds up the step sizes of the rounds that it missed."""
        corrected = self.rules.step_correction and self.algorithm.needs_step_correction
        return corrected and self.rules.mode != "sync"

    @property
    def parts(self) -> list[Part]:
        """Everything in it that may be a plugin."""
        return [
            self.algorithm,
            self.objective.problem,
            *hooks(self.objective.problem.constraint).parts,
        ]

    def local(self, trials: Sequence[Key]) -> Local:
        ridge, batch = hooks(self.algorithm).ridge, hooks(self.algorithm).batch
        prox = Prox(self.objective, self.smoothness, ridge)
        return local_knowledge(self.graph, self.objective, trials, prox, ridge, batch)

    @cached_property
    def widths(self) -> dict[str, int]:
        """How many numbers each value that is sent has."""
        return self.widths_with(self.local([Key(0)]), self.objective.start)

    def widths_with(self, local: Local, start: np.ndarray) -> dict[str, int]:
        algorithm, local = self.algorithm, replace(local)
        state = algorithm.start(start.copy(), local)
        local.round, local.step = 1, float(algorithm.step.scale)
        sent = algorithm.send(state, local)
        names = (
            *algorithm.pulled,
            *algorithm.pushed,
            *algorithm.summed,
            *hooks(algorithm).per_link,
        )
        if not names:
            raise misbehaved(algorithm, "names no value as pulled, pushed, summed or per_link")
        links = self.graph.links * len(start) // self.graph.agents  # a start may be of many trials
        for name in names:
            rows, each = (
                (links, "a link") if name in hooks(algorithm).per_link else (len(start), "an agent")
            )
            if np.ndim(sent.get(name, 0)) != 2 or len(sent[name]) != rows:
                raise misbehaved(algorithm, f'sends no "{name}" with one row {each}')
        return {name: sent[name].shape[1] for name in names}

    @cached_property
    def chooses_to_send(self) -> bool:
        """A plugin's own `sends` that gives no truths is older than the hook of that name."""
        algorithm, local = self.algorithm, self.local([Key(0)])
        if not writes(algorithm, "sends"):
            return False
        state = algorithm.start(self.objective.start.copy(), local)
        local.round, local.step = 1, float(algorithm.step.scale)
        return np.asarray(hooks(algorithm).sends(state, local)).dtype == bool

    @property
    def falls_silent(self) -> bool:
        return self.chooses_to_send or hooks(self.algorithm).send_every > 1

    @cached_property
    def passes(self) -> float:
        """About how many times a round goes over the data. A proximal step takes many."""
        algorithm, local, calls = self.algorithm, self.local([Key(0)]), list[float]()

        def counted(cost: float, x: np.ndarray, *_: Any) -> np.ndarray:
            calls.append(cost)
            return 1.0 * x

        local.gradient, local.prox = partial(counted, 1), partial(counted, 60)
        with contextlib.suppress(Exception):  # the real run will say what is wrong with a plugin
            state = algorithm.start(self.objective.start.copy(), local)
            local.round, local.step, calls[:] = 1, float(algorithm.step.scale), []
            algorithm.update(state, dict(algorithm.send(state, local)), local)
        return max(1, sum(calls))

    def message_bytes(self, running_sums: bool) -> int:
        """A total is not compressed, however the shares in it were."""
        size = hooks(self.algorithm).message_bytes(self.widths)
        if not isinstance(size, Real) or not 0 < size < 1e12:
            raise misbehaved(self.algorithm, f"gave {size!r} as the size of its messages")
        totals = 8 * sum(self.widths[name] for name in self.algorithm.pushed) * running_sums
        return max(math.ceil(size), totals)
