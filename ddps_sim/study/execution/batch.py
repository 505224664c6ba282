"""The unit of work: some trials of one run. It holds all it needs, so it can go to any worker."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ddps_sim.core.parts import Part
from ddps_sim.core.randomness import trial_key
from ddps_sim.core.threads import one_thread
from ddps_sim.network.fingerprints import Fingerprints
from ddps_sim.network.simpy_engine.environment import Observer
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.solver.goal import Goal
from ddps_sim.solver.monitor import Monitor
from ddps_sim.solver.simulation import Simulation
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.memory import batch_size
from ddps_sim.spec.task import Task
from ddps_sim.study.execution.trials import TrialRecords
from ddps_sim.study.replay.recorder import ReplayPlan, ReplayRecorder

Advance = Callable[[int], None]
"""Tells a progress bar that so much more work is done."""
OBJECTS_BETWEEN_COLLECTIONS = 100_000


class Job(Protocol):
    """Work that holds all it needs. Calling it does the work."""

    @property
    def work(self) -> int: ...  # for the progress bar

    @property
    def parts(self) -> list[Part]: ...

    def __call__(self, advance: Advance | None = None) -> Any: ...


@dataclass(frozen=True)
class Batch:
    """Some trials of one run, and what to keep of them."""

    run: int
    label: str  # which names its saved record
    trials: range
    task: Task
    conditions: Conditions
    goal: Goal
    engine: str
    seed: int
    identical: bool  # whether its trials are all the same, unless the rule draws random numbers
    stops: bool  # at the tolerance
    keep_estimates: bool
    replay_plan: ReplayPlan | None  # what to keep of its first trial for a replay

    @property
    def name(self) -> str:
        return f"{self.label}-{self.trials.start}"

    @property
    def work(self) -> int:
        return len(self.trials) * self.conditions.rounds

    @property
    def parts(self) -> list[Part]:
        return [*self.conditions.faults, *self.task.parts]

    def __call__(self, advance: Advance | None = None) -> BatchRecord:
        return run_batch(self, advance)


def run_batch(
    batch: Batch, advance: Advance | None = None, trace: Observer | None = None
) -> BatchRecord:
    run = _run_identical if batch.identical else _run
    # A run that overflows is a finding, which its verdict reports.
    with (
        one_thread(),
        np.errstate(all="ignore"),
        _unhurried_collector(),
        blaming_plugins(batch.parts),
    ):
        return run(batch, advance or _tell_nobody, trace)


def joined(records: list[BatchRecord]) -> BatchRecord:
    """All their trials. What is kept of one trial alone is the first's."""
    by_trial = {
        name: [each for record in records for each in getattr(record, name)]
        for name in ("trials", "histories", "diagnostics", "iterates")
    }
    return records[0].model_copy(update=by_trial)


def _tell_nobody(work: int) -> None:
    pass


@contextmanager
def _unhurried_collector() -> Iterator[None]:
    """Messages in flight are many and short-lived, and would set the collector off all the time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _run_identical(batch: Batch, advance: Advance, trace: Observer | None) -> BatchRecord:
    """The first trial stands for all, unless it turns out to draw random numbers."""
    first = _run(replace(batch, trials=batch.trials[:1]), advance, trace)
    if not first.drew_numbers:
        first.trials[0].wall_time /= len(batch.trials)
        advance(batch.work - batch.conditions.rounds)
        return joined([first] * len(batch.trials))
    plain = replace(batch, goal=replace(batch.goal, each_agent=False), replay_plan=None)
    size = batch_size(batch.task, batch.engine, batch.stops)
    records = [first]
    for at in range(1, len(batch.trials), size):
        records.append(_run(replace(plain, trials=batch.trials[at : at + size]), advance, None))
    return joined(records)


def _run(batch: Batch, advance: Advance, trace: Observer | None) -> BatchRecord:
    began = time.perf_counter()
    task = batch.task
    goal = batch.goal
    keys = [trial_key(batch.seed, trial) for trial in batch.trials]
    conditions = replace(
        batch.conditions,
        rounds=goal.last_round or batch.conditions.rounds,
        lists_fates=task.falls_silent and not goal.for_verdict,
    )
    replay = None
    if batch.replay_plan:
        replay = ReplayRecorder(conditions, keys[0], batch.replay_plan, goal.target)
    window = replay.window if replay else None
    observer = None if batch.stops else trace  # where it stops is not known yet
    simulation = Simulation(task, conditions, keys, batch.engine, window, observer)
    monitor = Monitor(simulation, task, batch.conditions, goal)
    fingerprints = Fingerprints(task.graph, len(keys))

    for chunk in simulation.engine.chunks():
        if not goal.for_verdict:
            fingerprints.add(chunk)
        monitor.watch(chunk, replay)
        if batch.stops and (reached := int(monitor.tolerance().first_round[0])) > 0:
            # The network has run ahead of the solver, so the trial is repeated up to that round.
            advance(conditions.rounds - int(chunk.rounds[0]) + 1)
            shorter = replace(batch, stops=False, goal=replace(goal, last_round=reached))
            return _run(shorter, _tell_nobody, trace)
        if replay:
            replay.add(chunk, monitor)
        advance(len(keys) * int(chunk.rounds[-1] - chunk.rounds[0] + 1))
    if batch.stops and trace:
        return _run(replace(batch, stops=False), _tell_nobody, trace)

    records = TrialRecords(simulation, monitor, task, conditions, goal)
    seconds = (time.perf_counter() - began) / len(keys)
    return records.batch(fingerprints.digests(), seconds, batch.keep_estimates, replay)
