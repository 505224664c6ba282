"""The three ways in which an agent paces its rounds."""

from collections import defaultdict
from itertools import chain
from typing import Any

import simpy

from ddps_sim.network.agent import Agent
from ddps_sim.network.channel import Packet
from ddps_sim.network.events import Deadline


class SyncAgent(Agent):
    """Waits for every in-neighbour's message of this round, or until its timeout."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._completed = 0
        self._heard: dict[int, set[int]] = defaultdict(set)  # links, by round
        # Kept out of the inbox, which a slow agent would otherwise scan over and over.
        self._early: dict[int, list[tuple[int, int]]] = defaultdict(list)  # by round
        self._wake_up: Deadline | None = None

    def coming_round(self, now: int) -> int:
        return self._completed + 1

    def sending_round(self, now: int) -> int:
        return self._completed + 1

    def has_passed(self, round: int) -> bool:
        return self.finished or self._completed >= round

    def wait(self) -> simpy.Event:
        wake_up = self._wake_up = Deadline(self.world)
        if len(self._heard[self.round]) == len(self.in_links):
            self._wake(wake_up)
        elif self.rules.timeout is not None:
            self.world.timeout(self.rules.timeout).callbacks.append(lambda _: self._wake(wake_up))
        return wake_up

    def _wake(self, wake_up: Deadline | None) -> None:
        if wake_up is not None and wake_up is self._wake_up:  # not a timeout of an earlier round
            self._wake_up = None
            wake_up.ring(0, self.round)

    def receive(self, link: int, packet: Packet, now: int) -> bool:
        in_time = packet.round > self._completed
        if packet.round > self._completed + 1:
            self._early[packet.round].append((packet.step, link))
        elif in_time or self.rules.use_late:
            self.inbox.append((packet.step, link))
        self.hear(link, packet.round)
        return in_time

    def hear(self, link: int, round: int) -> None:
        if round > self._completed:
            heard = self._heard[round]
            heard.add(link)
            if round == self.round and len(heard) == len(self.in_links):
                self._wake(self._wake_up)

    def update(self, now: int) -> None:
        super().update(now)
        self._completed = self.round
        del self._heard[self.round]
        self.inbox += self._early.pop(self.round + 1, ())

    def unused(self) -> list[tuple[int, int]]:
        return [*self.inbox, *chain.from_iterable(self._early.values())]

    def awaited_links(self) -> list[int]:
        if self._wake_up is None:
            return []
        return [link for link in self.in_links if link not in self._heard[self.round]]


class SlottedAgent(Agent):
    """Updates at the end of the slot in which it sent. One that computes for longer skips slots."""

    def coming_round(self, now: int) -> int:
        return now // self.rules.period + 1

    def sending_round(self, now: int) -> int:
        return (now - (now > self.began)) // self.rules.period + 1  # a slot includes its end

    def idle_after_restart(self, now: int) -> int:
        return -now % self.rules.period

    def wait(self) -> simpy.Event:
        return self.world.deadline(self.round * self.rules.period, self.round)

    def receive(self, link: int, packet: Packet, now: int) -> bool:
        in_time = now <= packet.round * self.rules.period
        if in_time or self.rules.use_late:
            self.inbox.append((packet.step, link))
        return in_time


class AsyncAgent(Agent):
    """Updates as soon as it has sent, with whatever has arrived. Rounds are ticks of the clock."""

    least_compute = 1  # or time might never pass

    def coming_round(self, now: int) -> int:
        return max(now - 1, 0) // self.rules.period + 1

    def sending_round(self, now: int) -> int:
        return self.coming_round(now)

    def step_for(self, round: int) -> int:
        # As early as cause and effect allow, so that the solver can step many agents together.
        earliest = max([self.step + 1, *(sent for sent, _ in self.inbox)])
        return self.recorder.claim_step(round, earliest)

    def wait(self) -> simpy.Event:
        return self.world.deadline(self.sent, self.round)

    def receive(self, link: int, packet: Packet, now: int) -> bool:
        self.inbox.append((packet.step, link))
        return True


MODES: dict[str, type[Agent]] = {"sync": SyncAgent, "slotted": SlottedAgent, "async": AsyncAgent}
