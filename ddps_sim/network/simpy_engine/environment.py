"""The clock of the SimPy model. Time is in integer nanoseconds, so it never drifts.

Things that happen at one instant share one event, which saves most events of a regular run.
"""

from collections.abc import Callable, Generator
from typing import Any

import simpy
from simpy.events import NORMAL, EventPriority

Observer = Callable[[dict[str, Any]], None]
Process = Generator[simpy.Event, Any, None]


class Deadline(simpy.Event):
    """Fires after all else at its instant, so a message that arrives exactly then is in time.

    Of two deadlines at one instant, the earlier round's fires first: it may set off messages that
    the later one should still see. Its value is the time.
    """

    def __init__(self, env: "Environment", time: int, round: int) -> None:
        super().__init__(env)
        self.round = round
        # SimPy has no public way to give an event both a delay and a priority. So this does what
        # simpy.Timeout does, and pyproject.toml keeps to the versions of SimPy in which that works.
        self._ok = True
        self._value = time
        env.schedule(self, EventPriority(NORMAL + round), time - env.now)


class Environment(simpy.Environment):
    """Gives out its latest event again if the next one that is asked for is at the same instant."""

    now: Any  # SimPy types it as a float

    def __init__(self) -> None:
        super().__init__()
        self._moment: Any = self.timeout(0, -1)
        self._deadline = Deadline(self, 0, 0)

    def at(self, time: int) -> simpy.Event:
        moment = self._moment
        if moment.value != time or not moment.callbacks:
            moment = self.timeout(time - self.now, time)
            self._moment = moment
        return moment

    def deadline(self, time: int, round: int) -> Deadline:
        deadline = self._deadline
        if deadline.value != time or deadline.round != round or not deadline.callbacks:
            deadline = Deadline(self, time, round)
            self._deadline = deadline
        return deadline

    def start(self, process: Process) -> None:
        """Start a process whose errors surface whole. SimPy would raise a bare copy."""
        self.process(process).callbacks.append(_raise_failure)


class InFlight(dict[int, list[tuple[Any, Any, int]]]):
    """The copies on their way, by the time that they land: channel, packet and time of leaving."""

    def __init__(self, env: Environment) -> None:
        self._env = env

    def __missing__(self, due: int) -> list[tuple[Any, Any, int]]:
        landing = self._env.timeout(due - self._env.now, due)
        landing.callbacks.append(self._land)
        return self.setdefault(due, [])

    def _land(self, event: Any) -> None:
        now = event.value
        for channel, packet, left_at in self.pop(now):
            channel.deliver(packet, left_at, now)


def _raise_failure(ended: simpy.Event) -> None:
    if isinstance(ended.value, BaseException):
        raise ended.value
