"""An agent is a SimPy process that repeats: compute, send, wait, update."""

from abc import ABC, abstractmethod
from typing import Any

import simpy

from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import NEVER, Aimed, downtimes
from ddps_sim.faults.asking import Slowdown
from ddps_sim.faults.base import AgentFault
from ddps_sim.network.simpy_engine.channel import Channel, Packet
from ddps_sim.network.simpy_engine.environment import Environment, Observer, Process
from ddps_sim.network.simpy_engine.recorder import Recorder
from ddps_sim.spec.conditions import Conditions


class Agent(ABC):
    """What all modes share. `modes.py` says how each one waits."""

    least_compute = 0  # nanoseconds

    def __init__(
        self,
        number: int,
        env: Environment,
        recorder: Recorder,
        conditions: Conditions,
        trial: Key,
        faults: list[Aimed[AgentFault]],
    ) -> None:
        graph = conditions.topology.graph
        self.number = number
        self.env = env
        self.recorder = recorder
        self.rules = conditions.rules
        self.last_round = conditions.rounds
        self.period = self.rules.period
        self.links = graph.links
        self.out_channels: list[Channel] = []
        self.in_channels: list[Channel] = []
        # A plain list: a cancelled get() on a simpy.Store would swallow a later message.
        self.inbox: list[int] = []
        self.evicted: set[int] = set()  # the in-links whose senders it has given up on
        self.observer: Observer | None = None
        self.down = False
        self.finished = False
        self.round = 0  # of its latest send
        self.step = -1  # likewise
        self.free_at = 0  # when it can begin to compute again
        self.began = 0  # when its latest computing began
        self.ready_at = 0  # and when that ends

        faults = [aimed for aimed in faults if aimed.struck[number]]
        law = conditions.topology.compute[number]
        self._compute_times = law.durations(trial.child("compute", number))
        self._slowdown = Slowdown(faults, graph, number) if faults else None
        self._downtimes = downtimes(faults, number)
        self._plan_next_crash()

    def run(self) -> Process:
        while self.begin_round():
            if self.stops_at <= self.ready_at:  # a crash cuts computing short, but not an update
                yield from self.crash()
                continue
            yield self.env.at(self.ready_at)  # compute
            if self.send():
                now = yield self.wait()
                self.update(now)
        self.finished = True

    def begin_round(self) -> bool:
        """Say whether there is another round and, if so, find how long its computing takes."""
        now = self.free_at
        self.began = now
        round = self.coming_round(now)
        if round > self.last_round or self.down:
            return False
        duration = next(self._compute_times) or self.least_compute
        if self._slowdown:
            duration = self._slowdown(duration, now, round) or self.least_compute
        self.ready_at = now + duration
        if self.observer:
            self.tell("compute", round)
        return True

    def send(self) -> bool:
        """Send to every out-neighbour, unless the run ended while it was computing."""
        now = self.ready_at
        self.free_at = now
        round, step = self.place_in_timeline(now)
        if round > self.last_round:
            return False
        self.round = round
        self.step = step
        packet = Packet(step, round, now, step * self.links)
        for channel in self.out_channels:
            channel.send(packet, now)
        return True

    @abstractmethod
    def wait(self) -> simpy.Event:
        """The event on which to update. Its value is the time."""

    def update(self, now: int) -> None:
        """Use what has arrived. The solver does the arithmetic later, from this record."""
        used = self.inbox
        self.inbox = []
        self.free_at = now
        later = (self.step + 1) * self.links  # the first message of a later step, which must wait
        if used and max(used) >= later:
            self.inbox = [message for message in used if message >= later]
            used = [message for message in used if message < later]
        self.recorder.used += used
        if self.evicted:
            self.recorder.leave_out(self.step, self.evicted)
        self.recorder.cycles += (self.step, self.number, self.began, self.ready_at, now, len(used))
        if self.observer:
            self.tell("update", self.round, step=self.step, used=len(used))

    def crash(self) -> Process:
        env = self.env
        restart = self._restarts_at
        forgets = self._forgets
        yield env.timeout(max(0, self.stops_at - env.now))
        self._set_alive(False, forgets=False)
        evicted = self.rules.evict is not None and env.now + self.rules.evict < restart
        if evicted:
            eviction = env.timeout(self.rules.evict or 0)
            eviction.callbacks.append(lambda _: self._set_evicted(True))
        if restart == NEVER:
            if self.coming_round(env.now) <= self.last_round:
                self.recorder.counts.gone.append(self.number)
            self.inbox.clear()
            return
        yield env.timeout(max(0, restart - env.now))
        if evicted:
            self._set_evicted(False)
            self.rejoin()
        self._set_alive(True, forgets)
        yield env.timeout(self.idle_after_restart(env.now))
        self.free_at = env.now
        self._plan_next_crash()

    @abstractmethod
    def receive(self, link: int, packet: Packet, now: int) -> bool:
        """Take a packet, and say whether it was in time."""

    @abstractmethod
    def coming_round(self, now: int) -> int:
        """The round of work that would begin now."""

    @abstractmethod
    def place_in_timeline(self, now: int) -> tuple[int, int]:
        """The round and the step of a message that is sent now."""

    def first_step_of(self, round: int) -> int:
        return round - 1

    def stop_waiting_for(self, link: int, round: int, now: int) -> None:  # noqa: B027
        """Only a sync agent waits for anyone."""

    def rejoin(self) -> None:  # noqa: B027
        """Only a sync agent has a round of its own, which its neighbours have left behind."""

    def idle_after_restart(self, now: int) -> int:
        return 0

    def unused(self) -> list[int]:
        """The messages that it holds for a later update."""
        return self.inbox

    def has_passed(self, round: int) -> bool:
        """Whether nothing more can happen to it in this round or an earlier one."""
        return self.finished or self.env.now > round * self.period

    def _plan_next_crash(self) -> None:
        never = NEVER, NEVER, False
        self.stops_at, self._restarts_at, self._forgets = next(self._downtimes, never)

    def _set_alive(self, alive: bool, forgets: bool) -> None:
        self.down = not alive
        round = self.coming_round(self.env.now)
        if round <= self.last_round:
            step = self.first_step_of(round)
            self.recorder.change(step, self.number, alive, forgets, self.env.now)
            self.tell("restart" if alive else "crash", round, forgets=forgets)

    def _set_evicted(self, evicted: bool) -> None:
        for channel in (*self.in_channels, *self.out_channels):
            channel.switch(self.number, off=evicted)
        self.tell("evict" if evicted else "readmit", self.coming_round(self.env.now))

    def tell(self, event: str, round: int, **details: Any) -> None:
        if self.observer:
            about = {"agent": self.number, "round": round}
            self.observer({"time": self.env.now, "event": event, **about, **details})
