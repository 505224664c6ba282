"""The half of a run that its timeline depends on."""

from dataclasses import dataclass
from functools import cached_property

from ddps_sim.core.distributions import Constant
from ddps_sim.core.hooks import hooks, is_built_in
from ddps_sim.core.protocol import Rules
from ddps_sim.faults.base import AgentFault, Fault, LinkFault
from ddps_sim.topology.topology import Topology


@dataclass(frozen=True)
class Conditions:
    topology: Topology
    faults: tuple[Fault, ...]
    rules: Rules
    rounds: int
    message_size: int = 8  # bytes
    chunk_rounds: int = 256
    lists_fates: bool = False  # whether each chunk says what became of every message
    placements: tuple[tuple[Fault, ...], ...] = ()  # in a search, each trial aims the faults anew

    @property
    def array_obstacle(self) -> str | None:
        """What keeps the array engine from it, if anything does. Only a plugin can."""
        for fault in self.faults:
            slows = isinstance(fault, AgentFault) and hooks(fault).slows
            asked = isinstance(fault, LinkFault) and (
                self.asks_fates or not is_built_in(type(fault))
            )
            if (slows or asked) and not fault.vectorised:
                return f'the fault "{fault.kind}"' + " beside a plugin" * is_built_in(type(fault))
        stops = any(isinstance(fault, AgentFault) and fault.silences for fault in self.faults)
        if self.asks_fates and (self.rules.retry or (self.rules.evict is not None and stops)):
            return "a plugin that is not memoryless together with retransmit or evict"
        if self.asks_fates and any(
            isinstance(f, LinkFault) and hooks(f).by_round for f in self.faults
        ):
            return "a plugin that is not memoryless together with both_ways or gossip"
        return None

    @cached_property
    def asks_fates(self) -> bool:
        """Whether the array engine must stop to ask a plugin about each round's messages."""
        return any(_must_be_asked(fault) for fault in self.faults if isinstance(fault, LinkFault))

    @property
    def suits_arrays(self) -> bool:
        """Whether the array engine is the quicker. It is not if it must stop for every agent."""
        slowdowns = [f for f in self.faults if isinstance(f, AgentFault) and hooks(f).slows]
        asks = self.asks_fates or any(map(_must_be_asked, slowdowns))
        in_step = self.rules.mode == "slotted" or (self.rules.mode == "sync" and self._steady)
        return not self.array_obstacle and (in_step or not asks)

    @property
    def quickest_engine(self) -> str:
        return "array" if self.suits_arrays else "simpy"

    @property
    def _steady(self) -> bool:
        laws = {id(law): law for law in (*self.topology.latency, *self.topology.compute)}.values()
        return all(type(law) is Constant for law in laws)

    @property
    def certain(self) -> bool:
        """Whether every trial has the same timeline."""
        return not (self.faults or self.rules.ack_loss) and self._steady


def _must_be_asked(fault: Fault) -> bool:
    return not (is_built_in(type(fault)) or (fault.vectorised and hooks(fault).memoryless))
