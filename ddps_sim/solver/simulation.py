"""What happens if a task is run under some conditions. Only here does an engine meet a solver."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddps_sim.core.randomness import Key
from ddps_sim.network.array_engine.engine import ArrayEngine
from ddps_sim.network.simpy_engine.engine import SimPyEngine
from ddps_sim.network.simpy_engine.environment import Observer
from ddps_sim.network.timeline import Chunk
from ddps_sim.network.window import Window
from ddps_sim.solver.clock import Clock
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.memory import chunk_rounds
from ddps_sim.spec.task import Task

Array = np.ndarray


class Snapshot(NamedTuple):
    """Some trials at the end of one round."""

    round: int
    seconds: Array  # [trial], of simulated time
    estimates: Array  # [trial, agent, feature]
    alive: Array  # [trial, agent]
    counted: Array  # [trial, agent]: those that an error is measured over


class Simulation:
    """Some trials of one run: the engine that makes their timeline, and the solver that follows."""

    def __init__(
        self,
        task: Task,
        conditions: Conditions,
        trials: Sequence[Key],
        engine: str | None = None,
        window: Window | None = None,
        observer: Observer | None = None,
        in_python: bool = False,
    ) -> None:
        """A `window` keeps some messages for a replay, and an `observer` is told every event."""
        name = engine or conditions.quickest_engine
        conditions = replace(conditions, chunk_rounds=chunk_rounds(task, name, len(trials)))
        self.engine: ArrayEngine | SimPyEngine
        if name == "array":
            self.engine = ArrayEngine(conditions, trials, window)
        else:
            self.engine = SimPyEngine(conditions, trials[0], window, observer)
        faults = conditions.placements or [conditions.faults] * len(trials)
        self.solver = Solver(task, trials, faults, in_python)
        self.clock = Clock(task.graph, len(trials))

    def snapshots(self, at: Iterable[int]) -> Iterator[Snapshot]:
        """Run to the end, and stop to look at these rounds. A run that stalls gives fewer."""
        rounds = np.array(list(at), dtype=np.int64)
        solver = self.solver
        for chunk in self.engine.chunks():
            times, _ = self.clock.advance(chunk)
            for step in solver.follow(chunk, steps_that_end(rounds, chunk)):
                yield Snapshot(
                    round=int(chunk.rounds[step]),
                    seconds=times[step] / 1e9,
                    estimates=solver.estimates(),
                    alive=solver.alive.reshape(solver.honest.shape).copy(),
                    counted=solver.counted(),
                )


def simulate(
    task: Task, conditions: Conditions, trials: Sequence[Key], at: Iterable[int]
) -> Iterator[Snapshot]:
    """The trials' estimates at the end of each of these rounds."""
    return Simulation(task, conditions, trials).snapshots(at)


def steps_that_end(rounds: Array, chunk: Chunk) -> set[int]:
    last_steps = np.searchsorted(chunk.rounds, rounds, side="right") - 1
    return set(last_steps[chunk.rounds[last_steps] == rounds].tolist())
