"""Calls a rule once with stand-ins, and gives the tape of all that it did."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.algorithms.local import Local
from ddps_sim.core.parts import Part, PluginError
from ddps_sim.core.purity import Unrecordable
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.solver.recording import operations
from ddps_sim.solver.recording.effects import A_STAND_IN, hidden_state
from ddps_sim.solver.recording.functions import FUNCTIONS
from ddps_sim.solver.recording.stand_ins import Session, StandIn
from ddps_sim.solver.recording.tape import Tape, Value, constant, lay_out
from ddps_sim.spec.task import Task


class Call(NamedTuple):
    """One use of `local.gradient` or `local.project`."""

    name: str
    given: Value
    answer: Value


@dataclass
class Recording:
    """A tape, and which of its values are the ones that the rule knows by name."""

    before: dict[str, Value] = field(default_factory=dict)
    sent: dict[str, Value] = field(default_factory=dict)
    mixed: dict[str, Value] = field(default_factory=dict)
    after: dict[str, Value] = field(default_factory=dict)
    calls: list[Call] = field(default_factory=list)
    estimate: Value = field(init=False)
    tape: Tape = field(init=False)
    registers: dict[Value, int] = field(init=False)


def record(
    task: Task, local: Local, state: State, steps_differ: bool, weight: str | None
) -> Recording:
    """`weight` names the part of the state whose lowest values are wanted."""
    # A first call may fill a cache, which does no harm. So only a second change counts.
    for _ in range(2):
        before = [hidden_state(part, local) for part in task.parts_in_use]
        try:
            recording = _RuleRecorder(task, local, steps_differ).record(state, weight)
        finally:  # even if it cannot be recorded, it may have kept a stand-in
            changes = list(_changes(task.parts_in_use, local, before))
        if not changes:
            return recording
    part, name = changes[0]
    raise not_pure(part, f"calling it changes {name}")


def _changes(parts: list[Part], local: Local, before: list[dict]) -> Iterator[tuple[Part, str]]:
    for part, old in zip(parts, before, strict=True):
        for name, new in hidden_state(part, local).items():
            if A_STAND_IN in new:
                raise not_pure(part, f"it keeps a value from one call to the next in {name}")
            if new != old.get(name):
                yield part, name


def not_pure(part: Part, why: str) -> PluginError:
    cause = f'"{part.kind}" (class {type(part).__name__}) is marked as pure, but {why}'
    return PluginError(cause, "Remove @ddps_sim.pure from it.")


class _RuleRecorder:
    """Takes a rule through one step: it sends, is given the mixed values, and updates."""

    def __init__(self, task: Task, local: Local, steps_differ: bool) -> None:
        self._task = task
        self._rows = len(local.agent)
        self._session = session = Session(self._rows, FUNCTIONS)
        self._recording = Recording()
        self._local = offered = cast(Any, copy.copy(local))
        offered.step = session.result(operations.STEP, (), (self._rows, 1) if steps_differ else ())
        offered.round = session.result(operations.ROUND, (), (), int)
        offered.gradient = partial(self._call, "gradient", local.gradient)
        offered.project = partial(self._call, "project", local.project)
        offered.prox = lambda *_, **__: session.refuse("it takes proximal steps")
        offered.random = lambda *_, **__: session.refuse("it draws random numbers")
        offered.normal = offered.random
        offered.sample = offered.random

    def record(self, state: State, weight: str | None) -> Recording:
        given = dict(vars(self._local))
        refusals = self._session.refusals
        try:
            with blaming_plugins():
                try:
                    wanted = self._one_step(state, weight)
                except Unrecordable as reason:  # which is no fault of a plugin's
                    refusals.append(str(reason))
        except PluginError as error:  # if it fails on real arrays too, the run will say so
            refusals.append(f"it fails while it is recorded ({error.cause})")
        if any(value is not given.get(name) for name, value in vars(self._local).items()):
            refusals.append("it keeps something on local")
        if refusals:
            raise Unrecordable(refusals[0])
        recording = self._recording
        recording.tape, recording.registers = lay_out(wanted, self._session.matrices)
        return recording

    def _one_step(self, state: State, weight: str | None) -> list[Value]:
        """All that must be worked out, in order."""
        algorithm = self._task.algorithm
        recording = self._recording
        for name, values in state.items():
            self._check(values, f'"{name}" in its state')
            recording.before[name] = Value(operations.GIVEN, *values.shape)

        before = self._stand_ins(recording.before)
        lent = dict(before)
        sent = algorithm.send(lent, self._local)
        if list(map(id, lent.values())) != list(map(id, before.values())):
            self._session.refuse("its send changes the state")
        for number, (name, width) in enumerate(self._task.widths.items()):
            value = recording.sent[name] = self._value(sent[name], f'the "{name}" it sends', width)
            recording.mixed[name] = Value(operations.MIX, self._rows, width, (value,), mixer=number)

        after = algorithm.update(before, self._stand_ins(recording.mixed), self._local)
        if not isinstance(after, dict) or after.keys() != state.keys():
            self._session.refuse("the names in its state change")
        for name, old in recording.before.items():
            new = self._value(after[name], f'"{name}" in its state', old.width)
            recording.after[name] = self._with_its_own_register(new)
        renewals = [
            _effect(operations.RENEW, old, recording.after[name])
            for name, old in recording.before.items()
        ]

        # From here on, the registers of the old state hold the new one.
        estimate = algorithm.estimate(self._stand_ins(recording.before))
        recording.estimate = self._value(estimate, "its estimate", self._task.start.shape[1])
        measures = [_effect(operations.MEASURE, recording.estimate)]
        if weight:
            measures.append(_effect(operations.LOWEST, recording.before[weight]))
        called = [value for call in recording.calls for value in (call.given, call.answer)]
        return [*recording.mixed.values(), *called, *recording.after.values(), *renewals, *measures]

    def _call(self, name: str, function: Callable[[Any], Any], x: Any, rows: Any = None) -> StandIn:
        if rows is not None:
            self._session.refuse("it names rows of data")
        given = self._value(x, f"what it gives to local.{name}", self._task.start.shape[1])
        if isinstance(x, StandIn):
            x.may_be_written = False  # a projection may give back the very same array
        self._session.is_projecting = name == "project"
        answer = self._value(function(self._stand_in(given)), f"the {name}", given.width)
        self._session.is_projecting = False
        self._recording.calls.append(Call(name, given, answer))
        return self._stand_in(answer)

    def _stand_in(self, value: Value) -> StandIn:
        stand_in = StandIn(self._session, value, (value.rows, value.width))
        stand_in.may_be_written = False
        return stand_in

    def _stand_ins(self, values: dict[str, Value]) -> Any:
        return {name: self._stand_in(value) for name, value in values.items()}

    def _check(self, values: Any, what: str) -> None:
        is_a_table = type(values) in (np.ndarray, StandIn) and values.ndim == 2
        if not (is_a_table and values.dtype == float and len(values) == self._rows and values.size):
            self._session.refuse(f"{what} is not a table of floats with a row for each agent")

    def _value(self, values: Any, what: str, width: int) -> Value:
        self._check(values, what)
        if values.shape[1] != width:
            self._session.refuse(f"{what} changes its shape")
        return self._session.spread(values, values.shape)

    def _with_its_own_register(self, new: Value) -> Value:
        """The old and the new state swap registers. So each must be written afresh in each step."""
        if new.operation != operations.GIVEN and new not in self._recording.after.values():
            return new
        return Value(operations.SCALE, new.rows, new.width, (new, constant(np.ones((1, 1)))))


def _effect(operation: int, *operands: Value) -> Value:
    """For an instruction that has no result."""
    return Value(operation, 0, 0, operands)
