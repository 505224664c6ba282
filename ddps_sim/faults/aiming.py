"""A fault aimed for one trial: whom it strikes, when, and with which random streams."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from ddps_sim.core.errors import InputError, located
from ddps_sim.core.graph import Graph
from ddps_sim.core.hooks import hooks, is_built_in
from ddps_sim.core.parts import misbehaved
from ddps_sim.core.randomness import Key
from ddps_sim.core.units import nanoseconds
from ddps_sim.faults.base import AgentFault, Fault, LinkFault, PayloadFault

NEVER = 2**62  # nanoseconds

F = TypeVar("F", bound=Fault)


@dataclass(frozen=True)
class Aimed(Generic[F]):
    """A fault as it acts in one trial. Its start and end are in nanoseconds."""

    fault: F
    struck: np.ndarray  # a mask over agents for an agent fault, otherwise over links
    key: Key
    start: int
    end: int
    by_round: bool = False  # whether it is asked once a round, about first attempts alone
    first_attempt: int = 1


def aim(faults: Sequence[Fault], family: type, graph: Graph, trial: Key) -> list[Aimed[Any]]:
    """Aim the faults of one family, keeping their order."""
    aimed = []
    seen = Counter[str]()
    for number, fault in enumerate(faults):
        if isinstance(fault, family):
            # Keyed by kind and not by position, so another kind of fault changes no draw.
            seen[fault.kind] += 1
            key = trial.child("fault", fault.kind, seen[fault.kind])
            with located(place=f"faults.{number}"):
                struck = _pick(fault, graph, key)
            if isinstance(fault, LinkFault) and hooks(fault).both_ways:
                struck = graph.both_ways(struck)
            end = NEVER if fault.end is None else nanoseconds(fault.end)
            aimed.append(Aimed(fault, struck, key, nanoseconds(fault.start), end))
    return aimed


def _pick(fault: Fault, graph: Graph, key: Key) -> np.ndarray:
    """The agents or links that a fault strikes."""
    generator: Any = None  # it is slow to make, so only a fault that may draw gets one
    if fault.aimed_at_random or not is_built_in(type(fault)):
        generator = key.child("aim").generator()
    if isinstance(fault, AgentFault):
        return fault.struck_agents(graph, generator)
    return fault.struck_links(graph, generator)


def as_asked(aimed: Aimed[Any], retransmits: bool) -> list[Aimed[Any]]:
    """A retransmission has luck of its own, even if a fault gives each round one fate."""
    if not (isinstance(aimed.fault, LinkFault) and hooks(aimed.fault).by_round):
        return [aimed]
    asked = [replace(aimed, by_round=True)]
    if retransmits:
        asked.append(replace(aimed, key=aimed.key.child("again"), first_attempt=2))
    return asked


def honest_agents(faults: Sequence[Fault], graph: Graph, trial: Key) -> np.ndarray:
    honest = np.ones(graph.agents, dtype=bool)
    for aimed in aim(faults, PayloadFault, graph, trial):
        if aimed.fault.dishonest:
            honest[graph.senders[aimed.struck]] = False
    if not honest.any():
        raise InputError("no honest agent is left to measure", "Make fewer agents lie.")
    return honest


def downtimes(faults: list[Aimed[AgentFault]], agent: int) -> Iterator[tuple[int, int, bool]]:
    """When an agent stops, when it restarts and whether it forgets, in order."""
    return heapq.merge(*(_downtimes(aimed, agent) for aimed in faults))


def _downtimes(aimed: Aimed[AgentFault], agent: int) -> Iterator[tuple[int, int, bool]]:
    fault = aimed.fault
    generator = aimed.key.child(agent, "downtimes").generator()
    previous = 0.0
    for stop, restart in fault.downtimes(generator):
        in_order = previous <= stop and (restart is None or stop <= restart)
        if not in_order:
            raise misbehaved(fault, f"gave the downtime {stop!r} to {restart!r}, out of order")
        previous = stop
        begins = nanoseconds(min(stop, NEVER / 1e9))
        ends = NEVER if restart is None else nanoseconds(min(restart, NEVER / 1e9))
        if begins >= aimed.end:
            return
        if ends >= aimed.start:
            yield max(begins, aimed.start), min(ends, aimed.end), fault.forgets()
