"""The half of a run that its timeline depends on."""

from dataclasses import dataclass, replace
from functools import cached_property

from ddps_sim.core.distributions import Constant
from ddps_sim.core.hooks import hooks, is_built_in
from ddps_sim.core.protocol import Rules
from ddps_sim.faults.base import Fault
from ddps_sim.faults.collection import FAR_FUTURE, Faults
from ddps_sim.topology.topology import Topology

LASTING = 0.25  # a fault that acts for over this share of a run is taken to act for good


@dataclass(frozen=True)
class Conditions:
    """The network, its faults and its protocol, for some number of rounds."""

    topology: Topology
    faults: Faults
    rules: Rules
    rounds: int
    message_size: int = 8  # bytes
    chunk_rounds: int = 256
    own_rounds: int | None = None  # if the run has a length of its own. Experiments keep it
    lists_fates: bool = False  # whether each chunk says what became of every message
    placements: tuple[Faults, ...] = ()  # in a search, each trial aims the faults anew

    @property
    def round_length(self) -> int:
        """About how many nanoseconds a round takes."""
        return self.rules.period or self.topology.healthy_round

    @cached_property
    def on_time(self) -> bool:
        """Whether every message is used once, in its own round, as on a perfect network."""
        upsetting = self.faults.on_the_timeline.breaking_assumptions(self.rules)
        return self.rules.waits_for_all and not upsetting

    @property
    def certain(self) -> bool:
        """Whether every trial has the same timeline."""
        return not (self.faults or self.rules.ack_loss) and self._has_fixed_times

    @property
    def repeats_itself(self) -> bool:
        """The same, though it may have faults, such as a pattern of drops."""
        by_chance = self.faults.which(lambda fault: getattr(hooks(fault), "by_chance", True))
        is_random = by_chance or self.faults.aimed_at_random or self.rules.ack_loss
        return self._has_fixed_times and not is_random

    def without_payloads(self) -> "Conditions":
        """The same timeline, with every number arriving as it was sent."""
        placements = tuple(faults.on_the_timeline for faults in self.placements)
        return replace(self, faults=self.faults.on_the_timeline, placements=placements)

    def in_the_long_run(self) -> "Conditions":
        """With just the faults that set its stability, always on: the endless and the long ones."""
        round = self.rules.period or self.rules.timeout or self.topology.healthy_round
        seconds = self.rounds * round / 1e9
        lasting = Faults(
            fault.model_copy(update={"start": 0.0, "end": None})
            for fault in self.faults.on_the_timeline
            if fault.start < FAR_FUTURE
            if fault.end is None or min(fault.end, seconds) - fault.start > LASTING * seconds
        )
        return replace(self, faults=lasting)

    @property
    def quickest_engine(self) -> str:
        return "array" if self.suits_arrays else "simpy"

    @cached_property
    def suits_arrays(self) -> bool:
        """Whether the array engine is the quicker. It is not if it must stop for every agent."""
        if self.array_obstacle:
            return False
        stops_to_ask = self.asks_fates or self.faults.slowing_agents.which(_must_be_asked)
        mode = self.rules.mode
        in_step = mode == "slotted" or (mode == "sync" and self._has_fixed_times)
        return in_step or not stops_to_ask

    @property
    def array_obstacle(self) -> str | None:
        """What keeps the array engine from it, if anything does. Only a plugin can."""
        asked = self.faults.on_links.which(lambda fault: self.asks_fates or _is_a_plugin(fault))
        slowing = self.faults.slowing_agents
        for fault in self.faults:
            if (asked.has(fault) or slowing.has(fault)) and not fault.vectorised:
                name = f'the fault "{fault.kind}"'
                return name if _is_a_plugin(fault) else f"{name} beside a plugin"
        if not self.asks_fates:
            return None
        evicts = self.rules.evict is not None and self.faults.stopping_agents
        if self.rules.retry or evicts:
            return "a plugin that is not memoryless together with retransmit or evict"
        if self.faults.on_links.which(lambda fault: hooks(fault).by_round):
            return "a plugin that is not memoryless together with both_ways or gossip"
        return None

    @cached_property
    def asks_fates(self) -> bool:
        """Whether the array engine must stop to ask a plugin about each round's messages."""
        return bool(self.faults.on_links.which(_must_be_asked))

    @property
    def _has_fixed_times(self) -> bool:
        laws = (*self.topology.latency, *self.topology.compute)
        return set(map(type, laws)) <= {Constant}


def _is_a_plugin(fault: Fault) -> bool:
    return not is_built_in(type(fault))


def _must_be_asked(fault: Fault) -> bool:
    return _is_a_plugin(fault) and not (fault.vectorised and hooks(fault).memoryless)
