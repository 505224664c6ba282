"""The SimPy engine: wires agents to channels, and runs them a chunk at a time."""

from collections.abc import Iterator
from typing import Any

from simpy.core import EmptySchedule

from ddps_sim.faults.aiming import Aimed, aim
from ddps_sim.faults.base import AgentFault, LinkFault
from ddps_sim.network.channel import Channel, Wires
from ddps_sim.network.conditions import Conditions
from ddps_sim.network.events import World
from ddps_sim.network.modes import MODES, SyncAgent
from ddps_sim.network.recorder import Recorder
from ddps_sim.network.reliable import ReliableChannel
from ddps_sim.network.turns import Judges, durations
from ddps_sim.randomness import Key, one_by_one, uniform
from ddps_sim.timeline import NONE, Chunk


class Simulation:
    """One trial."""

    def __init__(self, conditions: Conditions, trial: Key) -> None:
        self._conditions, graph = conditions, conditions.network.graph
        self.world, self._recorder = World(), Recorder(graph)
        self.tallies = [self._recorder.tally]
        self._wires = Wires(self.world)

        mode = MODES[conditions.rules.mode]
        faults = aim(conditions.faults, AgentFault, graph, trial)
        self._agents = [
            mode(number, self.world, self._recorder, conditions, trial, _striking(faults, number))
            for number in range(graph.agents)
        ]
        link_faults = aim(conditions.faults, LinkFault, graph, trial)
        # Made in the order in which they send, so that they lie in that order in memory.
        links = graph.senders.argsort(kind="stable").tolist()
        self._channels = [
            self._connect(link, _striking(link_faults, link), trial) for link in links
        ]
        for agent in self._agents:
            self.world.start(agent.live())

    def _connect(self, link: int, faults: list[Aimed[LinkFault]], trial: Key) -> Channel:
        network, rules = self._conditions.network, self._conditions.rules
        pair, law, size = (
            network.graph.pairs[link],
            network.latency[link],
            self._conditions.message_size,
        )
        sender, receiver = (self._agents[number] for number in pair)
        judges = Judges(faults, network.graph, link, size)
        latency = durations(law, trial.child("latency", *pair))
        common = (self.world, self._wires, self._recorder, link, sender, receiver, latency, judges)
        if rules.retry is None:
            channel = Channel(*common)
        else:
            ack_latency = durations(law, trial.child("ack latency", *pair))
            ack_luck = one_by_one(trial.child("ack loss", *pair), uniform)
            channel = ReliableChannel(*common, rules, ack_latency, ack_luck)
        sender.out_channels.append(channel)
        receiver.in_links.append(link)
        return channel

    def chunks(self) -> Iterator[Chunk]:
        done, total, quiet = 0, self._conditions.rounds, False
        while done < total:
            last = min(done + self._conditions.chunk_rounds, total)
            if not quiet and not self._run_past(last if last < total else None):
                quiet, total = True, self._wind_up()
            done = min(last, total)
            yield self._recorder.hand_over(done, self._waiting())

    def _run_past(self, round: int | None) -> bool:
        """Run until the round is history for every agent. False if the events ran out first."""
        step, behind = self.world.step, list(self._agents)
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
        reached = 1
        for agent in self._agents:
            if not isinstance(agent, SyncAgent):
                return self._conditions.rounds
            reached = max(reached, agent.round + agent.down)
            if links := agent.awaited_links():
                self._recorder.tally.waits += [(agent.round, link) for link in links]
                self._recorder.cycles += (agent.step, agent.number, agent.began, agent.sent, NONE)
        return min(reached, self._conditions.rounds)

    def _waiting(self) -> list[tuple[int, int]]:
        flying = [
            (packet.step, ch.link) for copies in self._wires.values() for ch, packet, _ in copies
        ]
        unused = [message for agent in self._agents for message in agent.unused()]
        return (
            flying + unused + [(step, ch.link) for ch in self._channels for step in ch.repeating()]
        )


def _striking(faults: list[Aimed[Any]], number: int) -> list[Aimed[Any]]:
    return [aimed for aimed in faults if aimed.struck[number]]
