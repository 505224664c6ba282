"""A fault aimed for one trial: whom it strikes, when, and with which random streams."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ddps_sim.errors import InputError, located
from ddps_sim.faults.base import AgentFault, Fault, PayloadFault
from ddps_sim.graph import Graph
from ddps_sim.randomness import Key
from ddps_sim.units import nanoseconds

NEVER = 2**62  # nanoseconds

F = TypeVar("F", bound=Fault)


@dataclass(frozen=True)
class Aimed(Generic[F]):
    fault: F
    struck: np.ndarray  # a mask over agents for an agent fault, otherwise over links
    key: Key
    start: int
    end: int


def aim(faults: Sequence[Fault], family: type, graph: Graph, trial: Key) -> list[Aimed[Any]]:
    """Aim the faults of one family, keeping their order."""
    aimed, seen = [], Counter[str]()
    for number, fault in enumerate(faults):
        if isinstance(fault, family):
            # Keyed by kind and not by position, so another kind of fault changes no draw.
            seen[fault.kind] += 1
            key = trial.child("fault", fault.kind, seen[fault.kind])
            pick: Any = fault.struck_agents if isinstance(fault, AgentFault) else fault.struck_links
            with located(place=f"faults.{number}"):
                struck = pick(graph, key.child("aim").generator())
            end = NEVER if fault.end is None else nanoseconds(fault.end)
            aimed.append(Aimed(fault, struck, key, nanoseconds(fault.start), end))
    return aimed


def honest_agents(faults: list[Aimed[PayloadFault]], graph: Graph) -> np.ndarray:
    honest = np.ones(graph.agents, dtype=bool)
    for aimed in faults:
        if aimed.fault.dishonest:
            honest[graph.senders[aimed.struck]] = False
    if not honest.any():
        raise InputError("no honest agent is left to measure", "Make fewer agents lie.")
    return honest
