"""A directed link: it asks its faults about each message, then delivers what survives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

from ddps_sim.network.events import World
from ddps_sim.network.recorder import Recorder
from ddps_sim.network.turns import UNHARMED, Judges, Verdict


@dataclass(slots=True)
class Packet:
    """What an agent sends down all its links in one round."""

    step: int
    round: int
    sent_at: int


class Endpoint(Protocol):
    """What a channel needs of an agent."""

    down: bool
    step: int

    def receive(self, link: int, packet: Packet, now: int) -> bool:
        """Take a packet, and say whether it was in time."""

    def hear(self, link: int, round: int) -> None:
        """Learn that there is nothing more to wait for from this link in this round."""


class Wires(dict[int, list[tuple["Channel", Packet, int]]]):
    """The copies in flight, with the time that each left, by the time that they land.

    Those that land at one instant share one event.
    """

    def __init__(self, world: World) -> None:
        self._world = world

    def __missing__(self, due: int) -> list[tuple[Channel, Packet, int]]:
        self._world.timeout(due - self._world.now, due).callbacks.append(self._land)
        return self.setdefault(due, [])

    def _land(self, event: Any) -> None:
        now = event.value
        for channel, packet, left_at in self.pop(now):
            channel.arrive(packet, left_at, now)


@dataclass(eq=False, slots=True)
class Channel:
    world: World
    wires: Wires
    recorder: Recorder
    link: int
    sender: Endpoint
    receiver: Endpoint
    latency: Iterator[int]
    judges: Judges
    _foregone: Iterator[Verdict] | None = field(init=False)

    def __post_init__(self) -> None:
        self._foregone = self.judges.foregone  # sending is the hottest path, so it skips a call

    def send(self, packet: Packet, now: int, attempt: int = 1) -> bool:
        """Put a packet on the link, and say whether the link was there to take it."""
        verdict = (
            next(self._foregone)
            if self._foregone
            else self.judges.verdict(now, packet.round, attempt)
        )
        due, tally = now + next(self.latency), self.recorder.tally
        if verdict is UNHARMED and not self.world.listeners:  # most messages
            tally.sent += 1
            self.wires[due].append((self, packet, now))
            return True

        lost, delay, duplicates, absent = verdict
        due += delay
        if absent and attempt == 1:
            self.recorder.absences += (packet.step, self.link)
            self.tell("absent", packet)
            self.receiver.hear(self.link, packet.round)
            return False
        if duplicates:
            tally.duplicates += duplicates
            self.recorder.repeats += [self.sender.step] * duplicates
        while duplicates >= 0:  # the original, and each duplicate
            duplicates -= 1
            tally.sent += 1
            if self.world.listeners:
                self.tell("send", packet, attempt=attempt)
            if lost:
                self.drop(packet, now, due)
            else:
                self.wires[due].append((self, packet, now))
        return True

    def arrive(self, packet: Packet, left_at: int, now: int) -> None:
        if self.receiver.down:
            self.drop(packet, left_at, now)
            return
        tally, in_time = self.recorder.tally, self.receiver.receive(self.link, packet, now)
        if in_time:
            tally.delivered += 1
        else:
            tally.late += 1
        latency = now - packet.sent_at
        tally.total_latency += latency
        if latency > tally.longest_latency:
            tally.longest_latency = latency
        if self.world.listeners:
            self.tell("deliver" if in_time else "late", packet, sent=left_at, due=now)

    def drop(self, packet: Packet, left_at: int, due: int) -> None:
        self.recorder.tally.dropped += 1
        if self.world.listeners:
            self.tell("drop", packet, sent=left_at, due=due)

    def tell(self, event: str, packet: Packet, **details: Any) -> None:
        self.world.tell(event, link=self.link, round=packet.round, step=packet.step, **details)

    def repeating(self) -> list[int]:
        """The steps whose packets may yet be sent again."""
        return []
