"""A directed link: it asks its faults about each message, then delivers what survives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ddps_sim.faults.asking import AskLink, switched_off
from ddps_sim.network.simpy_engine.environment import InFlight, Observer
from ddps_sim.network.simpy_engine.recorder import Recorder

if TYPE_CHECKING:
    from ddps_sim.network.simpy_engine.agent import Agent


@dataclass(slots=True)
class Packet:
    """What an agent sends down all its links in one round."""

    step: int
    round: int
    sent_at: int
    number: int  # add a link's number, and it names one message of the timeline


@dataclass(eq=False, slots=True)
class Channel:
    """One link, from the agent that sends on it to the agent that receives."""

    link: int
    sender: "Agent"
    receiver: "Agent"
    latency: Iterator[int]
    ask_faults: AskLink
    in_flight: InFlight
    recorder: Recorder
    observer: Observer | None = field(default=None, kw_only=True)
    _faults_when_on: AskLink | None = field(default=None, kw_only=True)

    def send(self, packet: Packet, now: int, attempt: int = 1) -> bool:
        """Put a packet on the link, and say whether the link was there to take it."""
        lost, delay, duplicates, absent = self.ask_faults(now, packet.round, attempt)
        due = now + next(self.latency) + delay
        if absent and attempt == 1:
            self.leave_out(packet)
            return False
        if duplicates:
            self.recorder.duplicate(self.sender.step, duplicates)
        while duplicates >= 0:  # the original, and then each duplicate
            duplicates -= 1
            if self.observer:
                self.tell("send", packet, attempt=attempt)
            if lost:
                self.drop(packet, now, due)
            else:
                self.in_flight[due].append((self, packet, now))
        return True

    def deliver(self, packet: Packet, left_at: int, now: int) -> None:
        if self.receiver.down:
            self.drop(packet, left_at, now)
            return
        in_time = self.receiver.receive(self.link, packet, now)
        latencies = self.recorder.in_time if in_time else self.recorder.late
        latencies.append(now - packet.sent_at)
        if self.observer:
            self.tell("deliver" if in_time else "late", packet, sent=left_at, due=now)

    def drop(self, packet: Packet, left_at: int, due: int) -> None:
        self.recorder.counts.dropped += 1
        if self.observer:
            self.tell("drop", packet, sent=left_at, due=due)

    def leave_out(self, packet: Packet) -> None:
        """The link is down and both ends know, so nothing is sent and nothing is waited for."""
        self.recorder.absences += (packet.step, self.link)
        self.tell("absent", packet)
        self.receiver.stop_waiting_for(self.link, packet.round, packet.sent_at)

    def switch(self, agent: int, off: bool) -> None:
        """One of its two agents is evicted, or is back."""
        receiver = self.receiver
        if agent == receiver.number and off:
            self._faults_when_on = self.ask_faults
            self.ask_faults = switched_off
        elif agent == receiver.number:
            self.ask_faults = self._faults_when_on or self.ask_faults
        elif off:
            receiver.evicted.add(self.link)
            receiver.stop_waiting_for(self.link, receiver.round, receiver.env.now)
        else:
            receiver.evicted.remove(self.link)

    def tell(self, event: str, packet: Packet, **details: Any) -> None:
        if self.observer:
            about = {"link": self.link, "round": packet.round, "step": packet.step}
            self.observer({"time": self.sender.env.now, "event": event, **about, **details})

    def unacknowledged(self) -> list[int]:
        """The messages that may yet be sent again."""
        return []
