"""The three ways in which an agent paces its rounds."""

from collections import defaultdict
from itertools import chain
from typing import Any

import simpy

from ddps_sim.network.simpy_engine.agent import Agent
from ddps_sim.network.simpy_engine.channel import Packet


class SyncAgent(Agent):
    """Waits for every in-neighbour's message of this round, or until its timeout."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._completed = 0
        self._heard: dict[int, set[int]] = defaultdict(set)  # links, by round
        # Kept out of the inbox, which a slow agent would otherwise scan over and over.
        self._early: dict[int, list[int]] = defaultdict(list)  # by round
        self._asleep = self.env.event()  # it never fires: `_wake` moves its sleeper to a deadline

    def wait(self) -> simpy.Event:
        round = self.round
        if self.evicted:
            self._heard[round] |= self.evicted
        if len(self._heard[round]) == len(self.in_channels):
            return self.env.deadline(self.ready_at, round)
        if self.rules.timeout is not None:
            timer = self.env.timeout(self.rules.timeout)
            timer.callbacks.append(lambda _: self._wake(round, self.env.now))
        return self._asleep

    def _wake(self, round: int, now: int) -> None:
        if round == self.round and self._asleep.callbacks:
            sleeper = self._asleep.callbacks.pop()
            self.env.deadline(now, round).callbacks.append(sleeper)

    def receive(self, link: int, packet: Packet, now: int) -> bool:
        ahead = packet.round - self._completed
        if ahead > 1:
            self._early[packet.round].append(packet.number + link)
        elif ahead == 1 or self.rules.use_late:
            self.inbox.append(packet.number + link)
        if ahead <= 0:
            return False
        heard = self._heard[packet.round]
        heard.add(link)
        if ahead == 1 and len(heard) == len(self.in_channels):
            self._wake(packet.round, now)
        return True

    def stop_waiting_for(self, link: int, round: int, now: int) -> None:
        if round > self._completed:
            heard = self._heard[round]
            heard.add(link)
            if len(heard) == len(self.in_channels):
                self._wake(round, now)

    def update(self, now: int) -> None:
        Agent.update(self, now)
        self._completed = self.round
        del self._heard[self.round]
        if self._early:
            self.inbox += self._early.pop(self.round + 1, ())

    def rejoin(self) -> None:
        """It skips to the first round that no neighbour has sent, and nobody waits for the rest."""
        neighbours = [channel.sender for channel in self.in_channels]
        neighbours += [channel.receiver for channel in self.out_channels]
        for neighbour in neighbours:
            self._completed = max(self._completed, neighbour.round)
        for round in sorted(self._early):
            if round <= self._completed + 1:
                self.inbox += self._early.pop(round)
        for channel in self.out_channels:
            for round in range(max(1, channel.receiver.round), self._completed + 1):
                channel.receiver.stop_waiting_for(channel.link, round, self.env.now)

    def coming_round(self, now: int) -> int:
        return self._completed + 1

    def place_in_timeline(self, now: int) -> tuple[int, int]:
        return self._completed + 1, self._completed

    def has_passed(self, round: int) -> bool:
        return self.finished or self._completed >= round

    def unused(self) -> list[int]:
        return [*self.inbox, *chain.from_iterable(self._early.values())]

    def awaited_links(self) -> list[int]:
        if not self._asleep.callbacks:
            return []
        links = [channel.link for channel in self.in_channels]
        return [link for link in links if link not in self._heard[self.round]]


class SlottedAgent(Agent):
    """Updates at the end of the slot in which it sent. One that computes for longer skips slots."""

    def wait(self) -> simpy.Event:
        return self.env.deadline(self.round * self.period, self.round)

    def receive(self, link: int, packet: Packet, now: int) -> bool:
        in_time = now <= packet.round * self.period
        if in_time or self.rules.use_late:
            self.inbox.append(packet.number + link)
        return in_time

    def coming_round(self, now: int) -> int:
        return now // self.period + 1

    def place_in_timeline(self, now: int) -> tuple[int, int]:
        last_moment = now - 1 if now > self.began else now  # a slot includes its end
        slot = last_moment // self.period
        return slot + 1, slot

    def idle_after_restart(self, now: int) -> int:
        return -now % self.period


class AsyncAgent(Agent):
    """Updates as soon as it has sent, with whatever has arrived. Rounds are ticks of the clock."""

    least_compute = 1  # or time might never pass

    def wait(self) -> simpy.Event:
        return self.env.deadline(self.ready_at, self.round)

    def receive(self, link: int, packet: Packet, now: int) -> bool:
        self.inbox.append(packet.number + link)
        return True

    def coming_round(self, now: int) -> int:
        return max(now - 1, 0) // self.period + 1

    def place_in_timeline(self, now: int) -> tuple[int, int]:
        round = self.coming_round(now)
        if round > self.last_round:
            return round, self.step
        return round, self.first_step_of(round)

    def first_step_of(self, round: int) -> int:
        # As early as cause and effect allow, so that the solver can step many agents together.
        newest = max(self.inbox) // self.links if self.inbox else 0
        return self.recorder.claim_step(round, max(self.step + 1, newest))


MODES: dict[str, type[Agent]] = {"sync": SyncAgent, "slotted": SlottedAgent, "async": AsyncAgent}
