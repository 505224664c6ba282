"""The clock of the SimPy model. Time is in integer nanoseconds, so it never drifts."""

from collections.abc import Callable, Generator
from typing import Any

import simpy
from simpy.events import NORMAL, EventPriority

Listener = Callable[[dict[str, Any]], None]


class Deadline(simpy.Event):
    """Fires after all else at its instant, so a message that arrives exactly then is in time.

    Of two deadlines at one instant, the earlier round's fires first: it may set off messages that
    the later one should still see. Its value is the time.
    """

    def ring(self, delay: int, round: int) -> "Deadline":
        self._ok, self._value = True, self.env.now + delay  # as simpy.Timeout does
        self.env.schedule(self, EventPriority(NORMAL + round), delay)
        return self


class World(simpy.Environment):
    """The environment, with what the agents and channels share."""

    def __init__(self) -> None:
        super().__init__()
        self.listeners: list[Listener] = []
        self.crashed: set[int] = set()  # for a listener that joins late
        self._alarm: tuple[int, simpy.Event] = -1, self.event()
        self._deadline: tuple[int, int, simpy.Event] = -1, 0, self.event()

    # Agents that ask for the same instant one after another share one event, which saves most
    # of the events of a run with constant times.

    def at(self, time: int) -> simpy.Event:
        due, event = self._alarm
        if due != time or not event.callbacks:
            self._alarm = time, (event := self.timeout(time - self.now))
        return event

    def deadline(self, time: int, round: int) -> simpy.Event:
        due, of_round, event = self._deadline
        if due != time or of_round != round or not event.callbacks:
            self._deadline = (
                time,
                round,
                (event := Deadline(self).ring(time - int(self.now), round)),
            )
        return event

    def start(self, process: Generator[Any, Any, None]) -> None:
        """Start a process whose errors surface whole. SimPy would raise a bare copy."""
        self.process(process).callbacks.append(_raise_failure)

    def tell(self, event: str, **details: Any) -> None:
        for listener in self.listeners:
            listener({"time": self.now, "event": event, **details})


def _raise_failure(ended: simpy.Event) -> None:
    if isinstance(ended.value, BaseException):
        raise ended.value
