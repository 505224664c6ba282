"""The SimPy engine: connects agents by channels, and runs them a chunk at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from simpy.core import EmptySchedule

from ddps_sim.core.randomness import Key, one_by_one, uniform
from ddps_sim.faults.aiming import Aimed, aim
from ddps_sim.faults.asking import ask_link
from ddps_sim.faults.base import AgentFault, LinkFault
from ddps_sim.network.simpy_engine.channel import Channel
from ddps_sim.network.simpy_engine.environment import Environment, InFlight, Observer
from ddps_sim.network.simpy_engine.modes import MODES, SyncAgent
from ddps_sim.network.simpy_engine.recorder import Recorder
from ddps_sim.network.simpy_engine.reliable import ReliableChannel
from ddps_sim.network.timeline import NONE, OUTCOMES, Chunk
from ddps_sim.network.window import Window
from ddps_sim.spec.conditions import Conditions


class SimPyEngine:
    """Makes the timeline of one trial."""

    def __init__(
        self,
        conditions: Conditions,
        trial: Key,
        window: Window | None = None,
        observer: Observer | None = None,
    ) -> None:
        graph = conditions.topology.graph
        self._conditions = conditions
        self._env = Environment()
        self._recorder = Recorder(graph)
        self._in_flight = InFlight(self._env)
        self.counts = [self._recorder.counts]

        mode = MODES[conditions.rules.mode]
        faults = aim(conditions.faults, AgentFault, graph, trial)
        self._agents = [
            mode(number, self._env, self._recorder, conditions, trial, faults)
            for number in range(graph.agents)
        ]
        link_faults = aim(conditions.faults, LinkFault, graph, trial)
        # Made in the order in which they send, so that they lie in that order in memory.
        links = graph.senders.argsort(kind="stable").tolist()
        self._channels = {link: self._connect(link, link_faults, trial) for link in links}
        for agent in self._agents:
            agent.observer = observer
            self._env.start(agent.run())
        self._fates: list[tuple[int, ...]] = []
        if conditions.lists_fates:
            observer = self._listing_fates(observer)
        for channel in self._channels.values():
            channel.observer = observer
        if window:
            opening = self._env.timeout(window.start)
            opening.callbacks.append(lambda _: self._watch(window, observer))

    def _connect(self, link: int, faults: list[Aimed[LinkFault]], trial: Key) -> Channel:
        conditions = self._conditions
        graph = conditions.topology.graph
        pair = graph.pairs[link]
        sender = self._agents[pair[0]]
        receiver = self._agents[pair[1]]
        law = conditions.topology.latency[link]
        latency = law.durations(trial.child("latency", *pair))
        ask = ask_link(faults, graph, link, conditions.message_size)
        common = (link, sender, receiver, latency, ask, self._in_flight, self._recorder)
        if conditions.rules.retry is None:
            channel = Channel(*common)
        else:
            ack_latency = law.durations(trial.child("ack latency", *pair))
            ack_luck = one_by_one(trial.child("ack loss", *pair), uniform)
            channel = ReliableChannel(*common, conditions.rules, ack_latency, ack_luck)
        sender.out_channels.append(channel)
        receiver.in_channels.append(channel)
        return channel

    def _listing_fates(self, usual: Observer | None) -> Observer:
        def observe(event: dict[str, Any]) -> None:
            if usual:
                usual(event)
            if "sent" in event:
                outcome = OUTCOMES.index(event["event"])
                latency = event["due"] - event["sent"]
                self._fates.append((event["step"], event["link"], outcome, latency))

        return observe

    def _watch(self, window: Window, usual: Observer | None) -> None:
        """Observe the window's links, each until its messages have passed the window."""

        def observe(event: dict[str, Any]) -> None:
            if usual:
                usual(event)
            if "sent" in event:
                link = event["link"]
                wants_more = window.add(
                    link, event["sent"], event["due"], event["event"], event["round"], event["step"]
                )
                if not wants_more:
                    self._channels[link].observer = usual

        for link in window.links:
            self._channels[link].observer = observe

    def chunks(self) -> Iterator[Chunk]:
        done = 0
        total = self._conditions.rounds
        events_left = True
        while done < total:
            last = min(done + self._conditions.chunk_rounds, total)
            if events_left:
                events_left = self._run_past(last if last < total else None)
                if not events_left:
                    # Everyone may have stopped in a chunk that is already handed over.
                    total = max(self._wind_up(), done + 1)
            done = min(last, total)
            chunk = self._recorder.hand_over(done, self._waiting())
            if self._conditions.lists_fates:
                chunk.fates = np.array(self._fates, np.int64).reshape(-1, 4)
                self._fates = []
            yield chunk

    def _run_past(self, round: int | None) -> bool:
        """Run until the round is history for every agent. False if the events ran out first.

        With no round, it runs until they do.
        """
        step = self._env.step
        behind = list(self._agents)
        try:
            while round is None or behind:
                step()
                while round and behind and behind[-1].has_passed(round):
                    behind.pop()
        except EmptySchedule:
            return False
        return True

    def _wind_up(self) -> int:
        """Note who waits for ever, and give the number of rounds that the timeline has."""
        recorder = self._recorder
        reached = 1
        for agent in self._agents:
            if not isinstance(agent, SyncAgent):
                return self._conditions.rounds
            reached = max(reached, agent.round + 1 if agent.down else agent.round)
            links = agent.awaited_links()
            if links:
                recorder.counts.waits += [(agent.round, link) for link in links]
                recorder.cycles += (agent.step, agent.number, agent.began, agent.ready_at, NONE, 0)
        return min(reached, self._conditions.rounds)

    def _waiting(self) -> list[int]:
        """The messages that are on their way, unused, or yet to be sent again."""
        messages = []
        for copies in self._in_flight.values():
            messages += [packet.number + channel.link for channel, packet, _ in copies]
        for agent in self._agents:
            messages += agent.unused()
        for channel in self._channels.values():
            messages += channel.unacknowledged()
        return messages
