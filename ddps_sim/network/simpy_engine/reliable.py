"""Retransmission: a link layer with acknowledgements and a retry timer.

An acknowledgement takes the link's latency to return, even on a one-way link. Faults do not strike
it, but `ack_loss` does. A repeat meets the link's faults afresh. Its mass is lost if the retries
run out, or if it comes late and is discarded. After 20 tries, each wait is 5% longer than the one
before. The waits therefore grow so fast that 300 tries last through almost any outage.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ddps_sim.core.protocol import Rules
from ddps_sim.faults.aiming import NEVER
from ddps_sim.network.simpy_engine.channel import Channel, Packet
from ddps_sim.network.simpy_engine.environment import Deadline, Process
from ddps_sim.network.timeline import STEADY_TRIES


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
    _repeating: set[int] = field(default_factory=set)

    def send(self, packet: Packet, now: int, attempt: int = 1) -> bool:
        tracked = TrackedPacket(packet.step, packet.round, packet.sent_at, packet.number)
        taken = super().send(tracked, now)
        if taken:
            self._repeating.add(packet.number + self.link)
            self.sender.env.start(self._repeat(tracked))
        return taken

    def _repeat(self, packet: TrackedPacket) -> Process:
        now = packet.sent_at
        for attempt in range(2, self.rules.retries + 2):
            wait = max(self.rules.retry or 0, (now - packet.sent_at) // STEADY_TRIES)
            now = yield Deadline(self.sender.env, now + wait, 1)
            if packet.acknowledged_at <= now:
                break
            if not self.sender.down:
                self.recorder.retransmit(self.sender.step)
                super().send(packet, now, attempt)
        self._repeating.remove(packet.number + self.link)

    def deliver(self, packet: Any, left_at: int, now: int) -> None:
        if not self.receiver.down:
            self._acknowledge(packet, now)
            if packet.received:
                self.recorder.counts.redundant += 1
                self.tell("redundant", packet, sent=left_at, due=now)
                return
            packet.received = True
        super().deliver(packet, left_at, now)

    def _acknowledge(self, packet: TrackedPacket, now: int) -> None:
        self.recorder.counts.acks += 1
        back_at = now + next(self.ack_latency)
        lost = next(self.ack_luck) < self.rules.ack_loss
        self.tell("ack", packet, due=back_at, lost=lost)
        if not lost:
            packet.acknowledged_at = min(packet.acknowledged_at, back_at)

    def unacknowledged(self) -> list[int]:
        return list(self._repeating)
