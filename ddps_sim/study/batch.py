"""The unit of work: some trials of one run. It holds all it needs, so it can go to any worker."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ddps_sim.faults.aiming import aim, honest_agents
from ddps_sim.faults.base import PayloadFault
from ddps_sim.network.array_engine import ArrayEngine
from ddps_sim.network.conditions import Conditions, trial_key
from ddps_sim.network.events import Listener
from ddps_sim.network.simulation import Simulation
from ddps_sim.parts import Part
from ddps_sim.plugin_checks import blaming_plugins
from ddps_sim.problems.optimum import Optimum
from ddps_sim.solver.history import History
from ddps_sim.solver.solver import Solver, Task
from ddps_sim.study.outcome import agent_curves, describe_trials
from ddps_sim.study.replay import Replay
from ddps_sim.timeline import Fingerprints

Outcome = dict[str, Any]  # plain data, as it is saved


@dataclass(frozen=True)
class Batch:
    run: int
    trials: range
    task: Task
    conditions: Conditions
    optimum: Optimum
    engine: str
    seed: int
    tolerance: float
    keep_estimates: bool
    detailed: bool  # whether to keep each agent's curves and a replay
    replay_start: int  # nanoseconds
    replay_rounds: int

    @property
    def name(self) -> str:
        return f"{self.run}-{self.trials.start}"

    @property
    def work(self) -> int:
        return len(self.trials) * self.conditions.rounds

    @property
    def parts(self) -> list[Part]:
        """Everything in it that may be a plugin."""
        problem = self.task.objective.problem
        return [*self.conditions.faults, self.task.algorithm, problem, problem.constraint]


def run_batch(
    batch: Batch, advance: Callable[[int], None] | None = None, trace: Listener | None = None
) -> Outcome:
    # One thread, so that sums are rounded alike on every worker. A run that overflows is a
    # finding, which its verdict reports.
    with (
        threadpool_limits(1),
        np.errstate(all="ignore"),
        _unhurried_collector(),
        blaming_plugins(batch.parts),
    ):
        return _run(batch, advance, trace)


@contextmanager
def _unhurried_collector() -> Iterator[None]:
    """Messages in flight are many and short-lived, and would set the collector off all the time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _run(batch: Batch, advance: Callable[[int], None] | None, trace: Listener | None) -> Outcome:
    task, keys = batch.task, [trial_key(batch.seed, trial) for trial in batch.trials]
    conditions = replace(batch.conditions, chunk_rounds=_chunk_rounds(batch))
    replay = None
    if batch.detailed and batch.replay_rounds:
        replay = Replay(conditions, keys[0], batch.replay_start, batch.replay_rounds)
        if batch.engine == "array":
            replay.play_alone()

    began = time.perf_counter()
    engine: Simulation | ArrayEngine
    if batch.engine == "array":
        engine = ArrayEngine(conditions, keys)
    else:
        engine = Simulation(conditions, keys[0])
        if trace:
            engine.world.listeners.append(trace)
        if replay:
            replay.attach(engine.world)
    payload_faults = [aim(conditions.faults, PayloadFault, task.graph, key) for key in keys]
    honest = np.array([honest_agents(faults, task.graph) for faults in payload_faults])
    solver, fingerprints = Solver(task, payload_faults), Fingerprints(task.graph, len(keys))
    history = History(task, batch.optimum, honest, conditions.rounds, batch.tolerance)
    for chunk in engine.chunks():
        fingerprints.add(chunk)
        history.watch(solver, chunk)
        if replay:
            replay.add(chunk, history.agent_residuals())
        if advance:
            advance(len(keys) * int(chunk.rounds[-1] - chunk.rounds[0] + 1))

    trials = describe_trials(history, solver, engine.tallies, task.graph, batch.keep_estimates)
    wall_time = (time.perf_counter() - began) / len(trials)
    for trial, fingerprint in zip(trials, fingerprints.digests(), strict=True):
        trial |= {"wall_time": wall_time, "fingerprint": fingerprint}
    return {
        "trials": trials,
        "agents": agent_curves(history, task.graph) if batch.detailed else None,
        "replay": replay.as_result() if replay else None,
    }


def _chunk_rounds(batch: Batch) -> int:
    """Long enough to spread the cost of setting a chunk up, short enough to stay in the cache."""
    links = max(1, batch.task.graph.links * len(batch.trials))
    # The second bound is on memory, should every message have to be parked.
    return max(2, min(500, 100_000 // links, 160_000_000 // links // batch.conditions.message_size))
