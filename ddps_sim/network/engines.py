"""Either engine, behind one call."""

from collections.abc import Sequence
from dataclasses import replace

from ddps_sim.core.randomness import Key
from ddps_sim.network.array_engine.engine import ArrayEngine
from ddps_sim.network.simpy_engine.engine import SimPyEngine
from ddps_sim.network.simpy_engine.environment import Observer
from ddps_sim.network.window import Window
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.memory import chunk_rounds


def open_engine(
    name: str,
    conditions: Conditions,
    trials: Sequence[Key],
    numbers: int,
    window: Window | None = None,
    observer: Observer | None = None,
) -> ArrayEngine | SimPyEngine:
    """`numbers` is how many the solver keeps for each message."""
    rounds = chunk_rounds(conditions.topology.graph.links * len(trials), numbers)
    conditions = replace(conditions, chunk_rounds=rounds)
    if name == "array":
        return ArrayEngine(conditions, trials, window)
    return SimPyEngine(conditions, trials[0], window, observer)
