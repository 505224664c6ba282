"""Does one step again with the rule itself, and compares that with what the tape gave."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.algorithms.local import Local
from ddps_sim.core.parts import Part
from ddps_sim.solver.recording.recorder import Recording, not_pure
from ddps_sim.solver.recording.tape import Value
from ddps_sim.spec.task import Task

Array = np.ndarray
TOLERANCE = 1e-9  # as a share of the largest number that went into a value or came out
OVERFLOWING = 1e150  # the square of a larger number cannot be held, so such rows are not compared


class Check:
    """Of one step. The rule goes on from the tape's own gradients and projections, once each has
    been compared. So a difference in rounding cannot send the two down different sides of a kink.
    """

    def __init__(
        self,
        task: Task,
        recording: Recording,
        read: Callable[[Value], Array],
        updating: Array,
        round: int,
    ) -> None:
        """`read` gives a copy of a value as it was during the step."""
        self._task = task
        self._recording = recording
        self._read = read
        self._round = round
        self._calls = iter(recording.calls)
        self._before = self._all(recording.before)
        self._mixed = self._all(recording.mixed)
        answers = [read(call.answer) for call in recording.calls]
        inputs = np.hstack([*self._before.values(), *self._mixed.values(), *answers])
        sizes = np.abs(inputs).max(axis=1, keepdims=True)
        # The rows of an agent that did not update have been written over.
        self._compared = updating[:, None] & (sizes < OVERFLOWING)
        self._sizes = sizes

    def run(self, local: Local, step: Any, state: State, estimate: Array) -> None:
        """`state` and `estimate` are the tape's, after the step."""
        algorithm = self._task.algorithm
        problem = self._task.objective.problem
        real = copy.copy(local)
        real.step = step
        real.round = self._round
        real.gradient = partial(self._as_on_the_tape, "gradient", local.gradient, problem)
        real.project = partial(self._as_on_the_tape, "project", local.project, problem.constraint)
        with np.errstate(all="ignore"):
            sent = algorithm.send(dict(self._before), real)
            for name, value in self._recording.sent.items():
                self._expect(sent[name], self._read(value), algorithm, f'the "{name}" that it sent')
            after = algorithm.update(dict(self._before), self._mixed, real)
            for name, values in state.items():
                self._expect(after.get(name), values, algorithm, f'its new "{name}"')
            self._expect(algorithm.estimate(dict(state)), estimate, algorithm, "its estimate")

    def _all(self, values: dict[str, Value]) -> State:
        return {name: self._read(value) for name, value in values.items()}

    def _as_on_the_tape(
        self, name: str, function: Any, owner: Part, x: Array, rows: Any = None
    ) -> Array:
        algorithm = self._task.algorithm
        call = next(self._calls, None)
        if call is None or call.name != name or rows is not None:
            raise self._difference(algorithm, f"its use of local.{name}")
        given = self._read(call.given)
        answer = self._read(call.answer)
        self._expect(x, given, algorithm, f"what it gave to local.{name}")
        self._expect(function(given), answer, owner, "its answer", given)
        return answer

    def _expect(self, real: Any, played: Array, part: Part, what: str, *inputs: Array) -> None:
        if np.shape(real) != played.shape:
            raise self._difference(part, what)
        if (real == played).all():
            return
        sizes = np.abs(np.hstack([self._sizes, real, *inputs])).max(axis=1, keepdims=True)
        agree = np.abs(real - played) <= TOLERANCE * sizes
        if (self._compared & (sizes < OVERFLOWING) & ~agree).any():
            raise self._difference(part, what)

    def _difference(self, part: Part, what: str) -> Exception:
        return not_pure(part, f"in round {self._round:,} {what} differed from its recording")
