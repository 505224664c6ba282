"""A directed link: it asks its faults about each message, then delivers what survives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from ddps_sim.faults.aiming import NEVER
from ddps_sim.network.events import Deadline, World
from ddps_sim.network.recorder import Recorder
from ddps_sim.network.turns import Judges
from ddps_sim.protocol import Rules


@dataclass(slots=True, eq=False)
class Packet:
    channel: Channel
    step: int
    round: int
    sent_at: int


class Endpoint(Protocol):
    """What a channel needs of an agent."""

    down: bool
    step: int

    def receive(self, packet: Packet, now: int) -> bool:
        """Take a packet, and say whether it was in time."""

    def hear(self, link: int, round: int) -> None:
        """Learn that there is nothing more to wait for from this link in this round."""


class Wires:
    """The packets in flight. Those that land at one instant share one event."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.landing: dict[int, list[tuple[Packet, int]]] = {}

    def carry(self, packet: Packet, now: int, delay: int) -> None:
        if (together := self.landing.get(now + delay)) is None:
            together = self.landing[now + delay] = []
            self._world.timeout(delay, now + delay).callbacks.append(self._land)
        together.append((packet, now))

    def _land(self, event: Any) -> None:
        now = event.value
        for packet, left_at in self.landing.pop(now):
            packet.channel.arrive(packet, left_at, now)


@dataclass(eq=False)
class Channel:
    world: World
    wires: Wires
    recorder: Recorder
    link: int
    sender: Endpoint
    receiver: Endpoint
    latency: Iterator[int]
    judges: Judges | None

    def send(self, step: int, round: int, now: int) -> None:
        self.transmit(Packet(self, step, round, now), now, 1)

    def transmit(self, packet: Packet, now: int, attempt: int) -> bool:
        """Put a packet on the link, and say whether the link was there to take it."""
        tally, delay, copies, lost = self.recorder.tally, next(self.latency), 1, False
        if self.judges:
            lost, seconds, duplicates, absent = self.judges(now, packet.round, attempt)
            if absent and attempt == 1:
                self.recorder.absences += (packet.step, self.link)
                self.world.tell("absent", link=self.link, round=packet.round)
                self.receiver.hear(self.link, packet.round)
                return False
            if seconds:
                delay += round(seconds * 1e9)
            if duplicates:
                copies += duplicates
                tally.duplicates += duplicates
                self.recorder.repeats += [self.sender.step] * duplicates
        tally.sent += copies
        while copies:
            copies -= 1
            if self.world.listeners:
                self.world.tell("send", link=self.link, round=packet.round, attempt=attempt)
            if lost:
                self.drop(packet, now, now + delay)
            else:
                self.wires.carry(packet, now, delay)
        return True

    def arrive(self, packet: Packet, left_at: int, now: int) -> None:
        if self.receiver.down:
            self.drop(packet, left_at, now)
            return
        tally, in_time = self.recorder.tally, self.receiver.receive(packet, now)
        if in_time:
            tally.delivered += 1
        else:
            tally.late += 1
        latency = now - packet.sent_at
        tally.total_latency += latency
        if latency > tally.longest_latency:
            tally.longest_latency = latency
        if self.world.listeners:
            self.tell_end("deliver" if in_time else "late", packet, left_at, now)

    def drop(self, packet: Packet, left_at: int, due: int) -> None:
        self.recorder.tally.dropped += 1
        if self.world.listeners:
            self.tell_end("drop", packet, left_at, due)

    def tell_end(self, event: str, packet: Packet, left_at: int, due: int) -> None:
        self.world.tell(event, link=self.link, round=packet.round, sent=left_at, due=due)

    def repeating(self) -> list[Packet]:
        """The packets that may yet be sent again."""
        return []


@dataclass(slots=True, eq=False)
class NumberedPacket(Packet):
    received: bool = False
    acknowledged_at: int = NEVER


@dataclass(eq=False)
class ReliableChannel(Channel):
    """Repeats each packet until it is acknowledged, and hands the receiver only one copy.

    Acknowledgements belong to the link layer, so they can return along a one-way link.
    """

    rules: Rules
    ack_latency: Iterator[int]
    ack_luck: Iterator[float]

    def __post_init__(self) -> None:
        self._unacknowledged: set[Packet] = set()

    def send(self, step: int, round: int, now: int) -> None:
        packet = NumberedPacket(self, step, round, now)
        if self.transmit(packet, now, 1):
            self._unacknowledged.add(packet)
            self.world.process(self._repeat(packet))

    def _repeat(self, packet: NumberedPacket) -> Any:
        now = packet.sent_at
        for attempt in range(2, self.rules.retries + 2):
            # After 20 tries each wait is 5% longer, so that few tries outlast a long outage.
            wait = max(self.rules.retry or 0, (now - packet.sent_at) // 20)
            yield Deadline(self.world).ring(wait, 1)
            now += wait
            if packet.acknowledged_at <= now:
                break
            if not self.sender.down:
                self.recorder.tally.retransmissions += 1
                self.recorder.repeats.append(self.sender.step)
                self.transmit(packet, now, attempt)
        self._unacknowledged.remove(packet)

    def arrive(self, packet: Any, left_at: int, now: int) -> None:
        if self.receiver.down:
            self.drop(packet, left_at, now)
            return
        self.recorder.tally.acks += 1
        back_at, lost = now + next(self.ack_latency), next(self.ack_luck) < self.rules.ack_loss
        self.world.tell("ack", link=self.link, round=packet.round, due=back_at, lost=lost)
        if not lost:
            packet.acknowledged_at = min(packet.acknowledged_at, back_at)
        if packet.received:
            self.recorder.tally.redundant += 1
            self.tell_end("redundant", packet, left_at, now)
        else:
            packet.received = True
            super().arrive(packet, left_at, now)

    def repeating(self) -> list[Packet]:
        return list(self._unacknowledged)
