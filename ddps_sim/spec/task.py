"""The half of a run that its arithmetic depends on."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ddps_sim.algorithms.base import Algorithm, State
from ddps_sim.algorithms.local import Local, local_knowledge
from ddps_sim.core.graph import Graph
from ddps_sim.core.hooks import hooks, writes
from ddps_sim.core.parts import Part, PluginError, misbehaved
from ddps_sim.core.protocol import Rules
from ddps_sim.core.purity import is_pure
from ddps_sim.core.randomness import Key
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.prox import Prox
from ddps_sim.scenario.plugin_checks import blaming_plugins

PASSES_OF_A_PROX = 60  # about how many gradients a proximal step takes
USUAL_STATE = 10  # arrays of the estimates' size
BYTES_A_NUMBER = 8
LARGEST_MESSAGE = 1e12  # bytes


@dataclass(frozen=True)
class Task:
    """An algorithm with no "auto" left in it, and what it works on."""

    graph: Graph
    objective: Objective
    algorithm: Algorithm
    rules: Rules
    step_factors: tuple[float, ...] = ()  # a test run may give each trial a step of its own

    @property
    def start(self) -> np.ndarray:
        """One row for each agent."""
        return self.objective.start

    def local(self, trials: Sequence[Key]) -> Local:
        algorithm = hooks(self.algorithm)
        prox = Prox(self.objective, self.objective.smoothness, algorithm.ridge)
        return local_knowledge(
            self.graph, self.objective, trials, prox, algorithm.ridge, algorithm.batch
        )

    def with_keys(self, **keys: Any) -> "Task":
        """The same task, with other values for some keys of its algorithm."""
        return replace(self, algorithm=self.algorithm.model_copy(update=keys))

    @property
    def step_scale(self) -> float:
        return float(self.algorithm.step.scale)

    def with_step(self, scale: float) -> "Task":
        return replace(self, algorithm=hooks(self.algorithm).with_step(scale))

    @property
    def catches_up(self) -> bool:
        """Whether an agent adds up the step sizes of the rounds that it missed."""
        corrected = self.rules.step_correction and self.algorithm.needs_step_correction
        return corrected and self.rules.mode != "sync"

    @property
    def parts(self) -> list[Part]:
        """Everything in it that may be a plugin."""
        problem = self.objective.problem
        return [self.algorithm, problem, *hooks(problem.constraint).parts]

    @property
    def data_numbers(self) -> int:
        """How many a gradient must read."""
        return self.objective.data_numbers

    @property
    def parts_in_use(self) -> list[Part]:
        """Those whose methods are called in each round."""
        return self.parts

    def _first_round(self, local: Local) -> State:
        """The state as the first round begins. `local` is set to that round."""
        state = self.algorithm.start(self.start.copy(), local)
        local.round = 1
        local.step = self.step_scale
        return state

    @cached_property
    def widths(self) -> dict[str, int]:
        """How many numbers each value that is sent has."""
        algorithm = self.algorithm
        per_link = hooks(algorithm).per_link
        local = self.local([Key(0)])
        sent = algorithm.send(self._first_round(local), local)
        names = (*algorithm.pulled, *algorithm.pushed, *algorithm.summed, *per_link)
        if not names:
            raise misbehaved(algorithm, "names no value as pulled, pushed, summed or per_link")
        for name in names:
            rows = self.graph.links if name in per_link else self.graph.agents
            if np.ndim(sent.get(name, 0)) != 2 or len(sent[name]) != rows:
                each = "a link" if name in per_link else "an agent"
                raise misbehaved(algorithm, f'sends no "{name}" with one row {each}')
        return {name: sent[name].shape[1] for name in names}

    @cached_property
    def table_numbers(self) -> int:
        """Those of its state beyond a few for each estimate, as in a table of old gradients."""
        state = self._first_round(self.local([Key(0)]))
        numbers = sum(values.size for values in state.values() if isinstance(values, np.ndarray))
        on_links = (
            self.graph.links * self.numbers_in_a_message * len(hooks(self.algorithm).per_link)
        )
        return max(0, numbers - on_links - USUAL_STATE * self.start.size)

    @property
    def numbers_in_a_message(self) -> int:
        return sum(self.widths.values())

    @cached_property
    def chooses_to_send(self) -> bool:
        """A plugin's own `sends` that gives no truths is older than the hook of that name."""
        if not writes(self.algorithm, "sends"):
            return False
        local = self.local([Key(0)])
        answer = self.algorithm.sends(self._first_round(local), local)
        return np.asarray(answer).dtype == bool

    @property
    def moves(self) -> bool:
        return self.objective.moves

    @property
    def falls_silent(self) -> bool:
        return self.chooses_to_send or hooks(self.algorithm).send_every > 1

    @property
    def skips_the_silent(self) -> bool:
        """Whether `missing = "skip"` changes its iterates even if no message is lost."""
        return self.falls_silent and not self.rules.hold

    @property
    def needs_python(self) -> str | None:
        """Why its rule cannot be played from a recording, as far as is known without trying."""
        algorithm = hooks(self.algorithm)
        if algorithm.per_link:
            return "it has a value for each link"
        if self.moves:
            return "its objective changes with time"
        for part in self.parts_in_use:
            if not is_pure(part):
                return f'"{part.kind}" is not marked with @ddps_sim.pure'
        if self.falls_silent:
            return "its agents may be silent"
        return "it draws batches of rows" if algorithm.batch else None

    @cached_property
    def passes(self) -> float:
        """About how many times a round goes over the data."""
        costs: list[float] = []

        most_rows = 1 if self.objective.row_counts is None else self.objective.row_counts.max()
        share = min(1, (hooks(self.algorithm).batch or most_rows) / most_rows)

        def gradient(points: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
            costs.append(share if rows is None else np.shape(rows)[-1] / most_rows)
            return 1.0 * points

        def prox(points: np.ndarray, step: Any) -> np.ndarray:
            costs.append(share * PASSES_OF_A_PROX)
            return 1.0 * points

        local = self.local([Key(0)])
        local.gradient = gradient
        local.prox = prox
        # If a plugin cannot take this made-up round, it counts as one pass.
        with contextlib.suppress(PluginError), blaming_plugins():
            state = self._first_round(local)
            costs.clear()
            self.algorithm.update(state, dict(self.algorithm.send(state, local)), local)
        return sum(costs) or share

    def message_bytes(self, running_sums: bool) -> int:
        size = hooks(self.algorithm).message_bytes(self.widths)
        if not isinstance(size, Real) or not 0 < size < LARGEST_MESSAGE:
            raise misbehaved(self.algorithm, f"gave {size!r} as the size of its messages")
        if not running_sums:
            return math.ceil(size)
        # A total is not compressed, however the shares in it were.
        totals = sum(self.widths[name] for name in self.algorithm.pushed)
        return max(math.ceil(size), BYTES_A_NUMBER * totals)
