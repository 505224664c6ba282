"""Retransmission: a link layer with acknowledgements and a retry timer."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

from ddps_sim.faults.aiming import NEVER
from ddps_sim.network.channel import Channel, Packet
from ddps_sim.network.events import Deadline
from ddps_sim.protocol import Rules


@dataclass(slots=True)
class TrackedPacket(Packet):
    """One link's own copy of a packet."""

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
        super().__post_init__()
        self._repeating: set[int] = set()

    def send(self, packet: Packet, now: int, attempt: int = 1) -> bool:
        tracked = TrackedPacket(packet.step, packet.round, packet.sent_at)
        if taken := super().send(tracked, now):
            self._repeating.add(packet.step)
            self.world.start(self._repeat(tracked))
        return taken

    def _repeat(self, packet: TrackedPacket) -> Generator[Deadline, Any, None]:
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
                super().send(packet, now, attempt)
        self._repeating.remove(packet.step)

    def arrive(self, packet: Any, left_at: int, now: int) -> None:
        if self.receiver.down:
            self.drop(packet, left_at, now)
            return
        self.recorder.tally.acks += 1
        back_at, lost = now + next(self.ack_latency), next(self.ack_luck) < self.rules.ack_loss
        self.tell("ack", packet, due=back_at, lost=lost)
        if not lost:
            packet.acknowledged_at = min(packet.acknowledged_at, back_at)
        if packet.received:
            self.recorder.tally.redundant += 1
            self.tell("redundant", packet, sent=left_at, due=now)
        else:
            packet.received = True
            super().arrive(packet, left_at, now)

    def repeating(self) -> list[int]:
        return list(self._repeating)
