"""An agent is a SimPy process that repeats: compute, send, wait, update."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from typing import Any

import simpy

from ddps_sim.faults.aiming import NEVER, Aimed
from ddps_sim.faults.base import AgentFault, Work
from ddps_sim.faults.checks import check_slowdown
from ddps_sim.network.channel import Channel, Packet
from ddps_sim.network.conditions import Conditions
from ddps_sim.network.events import World
from ddps_sim.network.recorder import Recorder
from ddps_sim.network.turns import durations, with_streams
from ddps_sim.parts import misbehaved
from ddps_sim.randomness import Key
from ddps_sim.units import LONGEST_DURATION, nanoseconds

Process = Generator[simpy.Event, Any, None]
Downtime = tuple[int, int, bool]  # stop, restart, forgets


class Agent(ABC):
    """What all modes share. `modes.py` says how each one paces itself."""

    least_compute = 0  # nanoseconds

    def __init__(
        self,
        number: int,
        world: World,
        recorder: Recorder,
        conditions: Conditions,
        trial: Key,
        faults: list[Aimed[AgentFault]],
    ) -> None:
        self.number, self.world, self.recorder = number, world, recorder
        self.rules, self.last_round = conditions.rules, conditions.rounds
        self._links = conditions.network.graph.links
        self.out_channels: list[Channel] = []
        self.in_links: list[int] = []
        # A plain list: a cancelled get() on a simpy.Store would swallow a later message.
        self.inbox: list[tuple[int, int]] = []  # step sent, link
        self.down = self.finished = False
        self.round, self.step = 0, -1  # of its latest send
        self.began = self.sent = 0

        self._compute = durations(
            conditions.network.compute[number], trial.child("compute", number)
        )
        self._faults = [(aimed, with_streams(Work(), aimed.key.child(number))) for aimed in faults]
        for _, work in self._faults:
            work.agent = conditions.network.graph.names[number]
        self._downtimes = heapq.merge(*(_downtimes(aimed, number) for aimed in faults))

    @abstractmethod
    def coming_round(self, now: int) -> int:
        """The round of work that would begin now."""

    @abstractmethod
    def sending_round(self, now: int) -> int:
        """The round that a message sent now belongs to."""

    @abstractmethod
    def wait(self) -> simpy.Event:
        """The deadline on which to update."""

    @abstractmethod
    def receive(self, link: int, packet: Packet, now: int) -> bool:
        """Take a packet, and say whether it was in time."""

    def hear(self, link: int, round: int) -> None:  # noqa: B027 (only sync waits for anyone)
        """Learn that there is nothing more to wait for from this link in this round."""

    def step_for(self, round: int) -> int:
        return round - 1

    def idle_after_restart(self, now: int) -> int:
        return 0

    def unused(self) -> list[tuple[int, int]]:
        """The messages that it holds for a later update."""
        return self.inbox

    def has_passed(self, round: int) -> bool:
        """Whether nothing more can happen to it in this round or an earlier one."""
        return self.finished or self.world.now > round * self.rules.period

    def live(self) -> Process:
        world: Any = self.world  # its clock is typed as a float
        now = 0
        downtime = next(self._downtimes, None)
        while (round := self.coming_round(now)) <= self.last_round:
            self.began, duration = now, next(self._compute) or self.least_compute
            if self._faults:
                duration = self._slowed(duration, now, round)
            if world.listeners:
                world.tell("compute", agent=self.number, round=round)
            # A crash cuts computing short. An agent that has sent finishes its update first.
            if downtime and downtime[0] <= now + duration:
                yield from self._crash(*downtime)
                if self.down:
                    break
                downtime, now = next(self._downtimes, None), world.now
                continue
            now += duration
            yield world.at(now)
            if (round := self.sending_round(now)) > self.last_round:
                break
            self.round, self.step, self.sent = round, self.step_for(round), now
            packet = Packet(self.step, round, now)
            for channel in self.out_channels:
                channel.send(packet, now)
            now = yield self.wait()
            self.update(now)
        self.finished = True

    def update(self, now: int) -> None:
        step, recorder, early = self.step, self.recorder, []
        for sent, link in self.inbox:
            if sent == step:
                recorder.prompt.append(step * self._links + link)
            elif sent < step:
                recorder.delayed += (step, link, sent)
            else:
                early.append((sent, link))
        recorder.cycles += (step, self.number, self.began, self.sent, now)
        if self.world.listeners:
            used = len(self.inbox) - len(early)
            self.world.tell("update", agent=self.number, round=self.round, step=step, used=used)
        self.inbox = early

    def _slowed(self, duration: int, now: int, round: int) -> int:
        for aimed, work in self._faults:
            if aimed.start <= now < aimed.end:
                work.round, work.nanoseconds = round, now
                factor = aimed.fault.slowdown(work)
                check_slowdown(aimed.fault, factor)
                duration = nanoseconds(min(duration / 1e9 * factor, LONGEST_DURATION))
        return duration or self.least_compute

    def _crash(self, stop: int, restart: int, forgets: bool) -> Process:
        yield self.world.timeout(max(0, stop - self.world.now))
        self._change(alive=False, forgets=False)
        if restart == NEVER:
            if self.coming_round(int(self.world.now)) <= self.last_round:
                self.recorder.tally.gone.append(self.number)
            self.inbox.clear()
            return
        yield self.world.timeout(max(0, restart - self.world.now))
        self._change(alive=True, forgets=forgets)
        yield self.world.timeout(self.idle_after_restart(int(self.world.now)))

    def _change(self, alive: bool, forgets: bool) -> None:
        self.down = not alive
        self.world.crashed ^= {self.number}
        if (round := self.coming_round(int(self.world.now))) <= self.last_round:
            self.recorder.changes += (self.step_for(round), self.number, alive, forgets)
            event = "restart" if alive else "crash"
            self.world.tell(event, agent=self.number, round=round, forgets=forgets)


def _downtimes(aimed: Aimed[AgentFault], agent: int) -> Iterator[Downtime]:
    """One fault's downtimes for one agent, within the fault's window."""
    fault, previous = aimed.fault, 0.0
    for stop, restart in fault.downtimes(aimed.key.child(agent, "downtimes").generator()):
        if not previous <= stop <= (stop if restart is None else restart):
            raise misbehaved(fault, f"gave the downtime {stop!r} to {restart!r}, out of order")
        previous = stop
        begins = nanoseconds(min(stop, NEVER / 1e9))
        ends = NEVER if restart is None else nanoseconds(min(restart, NEVER / 1e9))
        if begins >= aimed.end:
            return
        if ends >= aimed.start:
            yield max(begins, aimed.start), min(ends, aimed.end), fault.forgets()
