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
    """One trial."""

    def __init__(
        self,
        conditions: Conditions,
        trial: Key,
        window: Window | None = None,
        observer: Observer | None = None,
    ) -> None:
        self._conditions, graph = conditions, conditions.topology.graph
        self._env, self._recorder = Environment(), Recorder(graph)
        self._in_flight, self.counts = InFlight(self._env), [self._recorder.counts]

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
        observer = self._listing_fates(observer) if conditions.lists_fates else observer
        for channel in self._channels.values():
            channel.observer = observer
        if window:
            opening = self._env.timeout(window.start)
            opening.callbacks.append(lambda _: self._watch(window, observer))

    def _connect(self, link: int, faults: list[Aimed[LinkFault]], trial: Key) -> Channel:
        conditions, graph = self._conditions, self._conditions.topology.graph
        pair, law = graph.pairs[link], conditions.topology.latency[link]
        sender, receiver = (self._agents[number] for number in pair)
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
                outcome, latency = OUTCOMES.index(event["event"]), event["due"] - event["sent"]
                self._fates.append((event["step"], event["link"], outcome, latency))

        return observe

    def _watch(self, window: Window, usual: Observer | None) -> None:
        """Observe the window's links, each until its messages have passed the window."""

        def observe(event: dict[str, Any]) -> None:
            if usual:
                usual(event)
            if "sent" in event:
                fields = (event[key] for key in ("link", "sent", "due", "event", "round", "step"))
                if not window.add(*fields):
                    self._channels[event["link"]].observer = usual

        for link in window.links:
            self._channels[link].observer = observe

    def chunks(self) -> Iterator[Chunk]:
        done, total, quiet = 0, self._conditions.rounds, False
        while done < total:
            last = min(done + self._conditions.chunk_rounds, total)
            if not quiet and not self._run_past(last if last < total else None):
                # Everyone may have stopped in a chunk that is already handed over.
                quiet, total = True, max(self._wind_up(), done + 1)
            done = min(last, total)
            chunk = self._recorder.hand_over(done, self._waiting())
            if self._conditions.lists_fates:
                chunk.fates, self._fates = np.array(self._fates, np.int64).reshape(-1, 4), []
            yield chunk

    def _run_past(self, round: int | None) -> bool:
        """Run until the round is history for every agent. False if the events ran out first."""
        step, behind = self._env.step, list(self._agents)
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
        reached, recorder = 1, self._recorder
        for agent in self._agents:
            if not isinstance(agent, SyncAgent):
                return self._conditions.rounds
            reached = max(reached, agent.round + agent.down)
            if links := agent.awaited_links():
                recorder.counts.waits += [(agent.round, link) for link in links]
                recorder.cycles += (agent.step, agent.number, agent.began, agent.ready_at, NONE, 0)
        return min(reached, self._conditions.rounds)

    def _waiting(self) -> list[int]:
        flying = self._in_flight.values()
        messages = [packet.number + ch.link for copies in flying for ch, packet, _ in copies]
        messages += [message for agent in self._agents for message in agent.unused()]
        return messages + [m for ch in self._channels.values() for m in ch.unacknowledged()]
