"""The compiled path: plays a rule's recording, and checks it against the rule as the run goes."""

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.core.compiled import is_compiling
from ddps_sim.core.purity import Unrecordable
from ddps_sim.solver.paths import Path, Rule, Stretch
from ddps_sim.solver.recording import loop
from ddps_sim.solver.recording.checking import Check
from ddps_sim.solver.recording.recorder import record
from ddps_sim.solver.recording.tape import Value, contents

Array = np.ndarray
MOST_MIXERS = 4  # the loop is compiled for this many
MOST_NUMBERS = 200_000  # in the estimates. Past this Python's share is tiny, and it needs less room
# Steps 1, 4, 16 and so on are checked, until the checks are this far apart.
CHECK_FACTOR = 4
MOST_UNCHECKED = 2048


class Player(Path):
    """Raises `Unrecordable` if the rule cannot be played."""

    def __init__(self, rule: Rule, state: State, steps_differ: bool) -> None:
        _refuse_what_needs_python(rule)
        self._rule = rule
        self.steps_differ = steps_differ
        self._recording = recording = record(
            rule.task, rule.local, state, steps_differ, rule.weight
        )
        self._addresses = loop.addresses_for(recording.tape)
        self._gradients_a_step = sum(call.name == "gradient" for call in recording.calls)
        self._each_link = np.arange(rule.graph.links)
        # Each step ends by swapping these.
        self._swapped = {recording.before[name]: new for name, new in recording.after.items()}
        self._swapped |= {new: old for old, new in self._swapped.items()}
        self._played = 0
        self._next_check = 1
        self._copy_of_state: State | None = None
        self.state = state

    @property
    def state(self) -> State:
        if self._copy_of_state is None:
            before = self._recording.before
            self._copy_of_state = {name: self._view(each).copy() for name, each in before.items()}
        return self._copy_of_state

    @state.setter
    def state(self, state: State) -> None:
        for name, value in self._recording.before.items():
            self._view(value)[:] = state[name]
        self._copy_of_state = None

    def _view(self, value: Value) -> Array:
        return contents(self._recording.tape, self._recording.registers[value])

    def open_chunk(self, stretch: Stretch) -> None:
        routes = stretch.routes
        rule = self._rule
        stretch.evaluations[:, 0] = self._gradients_a_step
        sizes = stretch.sizes.reshape(routes.chunk.steps, -1)
        if self.steps_differ:
            sizes = np.broadcast_to(sizes, routes.updating.shape)
        self._steps = loop.Steps(
            sizes=np.array(sizes, float, order="C"),
            rounds=routes.chunk.rounds,
            updating=routes.updating,
            senders=rule.graph.senders,
            each_link=self._each_link,
            point=stretch.point,
            squares=stretch.squares,
            least_weights=rule.least_weights,
        )
        stores = [tuple(mixer.store) for mixer in rule.mixers.values()]
        stores += stores[:1] * (MOST_MIXERS - len(stores))
        tape = tuple(self._recording.tape)
        self._arguments = (
            self._addresses,
            tape,
            tuple(self._steps),
            routes.for_mixing,
            tuple(stores),
        )

    def advance(self, first: int, end: int) -> None:
        while first < end:
            stop = min(end, first + self._next_check - self._played)
            loop.play(first, stop, *self._arguments)
            self._copy_of_state = None
            self._played += stop - first
            if self._played == self._next_check:
                self._check(stop - 1)
                self._next_check = min(CHECK_FACTOR * self._played, self._played + MOST_UNCHECKED)
            first = stop

    def _check(self, step: int) -> None:
        def during_the_step(value: Value) -> Array:
            return self._view(self._swapped.get(value, value)).copy()

        steps = self._steps
        recording = self._recording
        size = steps.sizes[step, :, None] if self.steps_differ else float(steps.sizes[step, 0])
        round = int(steps.rounds[step])
        check = Check(self._rule.task, recording, during_the_step, steps.updating[step], round)
        check.run(self._rule.local, size, self.state, self._view(recording.estimate))


def _refuse_what_needs_python(rule: Rule) -> None:
    task = rule.task
    if not is_compiling():
        raise Unrecordable("Numba is switched off")
    if task.needs_python:
        raise Unrecordable(task.needs_python)
    if any(mixer.store.is_weighted for mixer in rule.mixers.values()):
        raise Unrecordable("a fault changes the numbers in its messages")
    if len(rule.mixers) > MOST_MIXERS:
        raise Unrecordable(f"it sends more than {MOST_MIXERS} values")
    if rule.graph.agents * task.start.shape[1] > MOST_NUMBERS:
        raise Unrecordable("its arrays are so large that NumPy is as quick")
