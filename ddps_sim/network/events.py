"""The clock of the SimPy model. Time is in integer nanoseconds, so it never drifts."""

from collections.abc import Callable
from typing import Any

import simpy
from simpy.events import NORMAL, EventPriority

Listener = Callable[[dict[str, Any]], None]


class Deadline(simpy.Event):
    """Fires after all else at its instant, so a message that arrives exactly then is in time.

    Of two deadlines at one instant, the earlier round's fires first: it may set off messages that
    the later one should still see.
    """

    def ring(self, delay: int, round: int) -> "Deadline":
        self._ok, self._value = True, None  # as simpy.Timeout does
        self.env.schedule(self, EventPriority(NORMAL + round), delay)
        return self


class World(simpy.Environment):
    """The environment, with what the agents and channels share."""

    def __init__(self) -> None:
        super().__init__()
        self.listeners: list[Listener] = []
        self.crashed: set[int] = set()  # for a listener that joins late
        self._tick: tuple[int, Deadline] | None = None

    def end_of_round(self, round: int, period: int) -> Deadline:
        """The shared clock of the slotted mode: one event wakes every agent."""
        if self._tick is None or self._tick[0] != round:
            self._tick = round, Deadline(self).ring(round * period - int(self.now), round)
        return self._tick[1]

    def tell(self, event: str, **details: Any) -> None:
        for listener in self.listeners:
            listener({"time": self.now, "event": event, **details})
