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
from ddps_sim.network.engines import open_engine
from ddps_sim.network.fingerprints import Fingerprints
from ddps_sim.network.simpy_engine.environment import Observer
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.solver.monitor import Goal, Monitor
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.cost_model import batch_size
from ddps_sim.spec.task import Task
from ddps_sim.study.execution.trials import TrialRecords
from ddps_sim.study.replay.recorder import ReplayPlan, ReplayRecorder


class Job(Protocol):
    """Work that holds all it needs. Calling it does the work."""

    @property
    def work(self) -> int: ...  # for the progress bar

    @property
    def parts(self) -> list[Part]: ...

    def __call__(self, advance: Callable[[int], None] | None = None) -> Any: ...


@dataclass(frozen=True)
class Batch:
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

    def __call__(self, advance: Callable[[int], None] | None = None) -> BatchRecord:
        return run_batch(self, advance)


def run_batch(
    batch: Batch, advance: Callable[[int], None] | None = None, trace: Observer | None = None
) -> BatchRecord:
    # A run that overflows is a finding, which its verdict reports.
    with (
        one_thread(),
        np.errstate(all="ignore"),
        _unhurried_collector(),
        blaming_plugins(batch.parts),
    ):
        if not batch.identical:
            return _run(batch, advance, trace)
        first = _run(replace(batch, trials=batch.trials[:1]), advance, trace)
        if first.drew_numbers:
            size = batch_size(batch.task, batch.engine, batch.stops)
            parts = (batch.trials[at : at + size] for at in range(1, len(batch.trials), size))
            plain = replace(batch, goal=replace(batch.goal, each_agent=False))
            rest = [_run(replace(plain, trials=p, replay_plan=None), advance, None) for p in parts]
            return _joined([first, *rest])
        first.trials[0].wall_time /= len(batch.trials)
        if advance:
            advance(batch.work - batch.conditions.rounds)
        return _joined([first] * len(batch.trials))


def _joined(parts: list[BatchRecord]) -> BatchRecord:
    whole = parts[0].model_copy()
    whole.trials = [trial for part in parts for trial in part.trials]
    whole.signs = [signs for part in parts for signs in part.signs]
    whole.histories = [history for part in parts for history in part.histories]
    whole.iterates = [each for part in parts for each in part.iterates]
    return whole


@contextmanager
def _unhurried_collector() -> Iterator[None]:
    """Messages in flight are many and short-lived, and would set the collector off all the time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _run(
    batch: Batch, advance: Callable[[int], None] | None, trace: Observer | None
) -> BatchRecord:
    began, task = time.perf_counter(), batch.task
    keys = [trial_key(batch.seed, trial) for trial in batch.trials]
    rounds, replay = batch.goal.last_round or batch.conditions.rounds, None
    counts_silence = task.falls_silent and not batch.goal.for_verdict
    conditions = replace(batch.conditions, rounds=rounds, lists_fates=counts_silence)
    numbers = sum(task.widths.values())
    if batch.replay_plan:
        replay = ReplayRecorder(conditions, keys[0], batch.replay_plan, task.objective.features)
    window, observer = replay.window if replay else None, None if batch.stops else trace
    engine = open_engine(batch.engine, conditions, keys, numbers, window, observer)
    solver = Solver(task, keys, conditions.faults)
    fingerprints = Fingerprints(task.graph, len(keys))
    monitor = Monitor(solver, task, batch.goal, solver.honest, batch.conditions.rounds)
    for chunk in engine.chunks():
        if not batch.goal.for_verdict:
            fingerprints.add(chunk)
        monitor.watch(chunk, replay)
        if batch.stops and (reached := int(monitor.first_reached[0])) > 0:
            # The network has run ahead of the solver, so the trial is repeated up to that round.
            if advance:
                advance(rounds - int(chunk.rounds[0]) + 1)
            goal = replace(batch.goal, last_round=reached)
            return _run(replace(batch, stops=False, goal=goal), None, trace)
        if replay:
            replay.add(chunk, monitor)
        if advance:
            advance(len(keys) * int(chunk.rounds[-1] - chunk.rounds[0] + 1))
    if batch.stops and trace:
        return _run(replace(batch, stops=False), None, trace)

    records = TrialRecords(monitor, solver, task, batch.goal, conditions.message_size)
    seconds = (time.perf_counter() - began) / len(keys)
    counts, silent = engine.counts, None
    if solver.silence and counts_silence:
        counts = [solver.silence.counts(*each) for each in enumerate(counts)]
        silent = solver.silence.silent
    first, last_round = counts[0], int(monitor.clock.last_round[0])
    survivors, shown, basis = records.survivors_optimum(0, first.gone), None, None
    if replay:
        shown, basis = replay.record(first, batch.goal.optimum.x, last_round, silent, survivors)
    return BatchRecord(
        trials=[
            records.trial(at, counts[at], batch.keep_estimates, digest, seconds)
            for at, digest in enumerate(fingerprints.digests())
        ],
        histories=[records.history(*each) for each in enumerate(counts)],
        signs=[records.signs(*each) for each in enumerate(counts)],
        agents=records.agent_curves() if batch.goal.each_agent else None,
        replay=shown,
        basis=None if basis is None else basis.tolist(),
        survivors_optimum=survivors[1].tolist() if survivors else None,
        changes=[(agent, time / 1e9, alive) for agent, time, alive in first.changes],
        iterates=list(np.stack(monitor.iterates, axis=1)) if monitor.iterates else [],
        drew_numbers=solver.drew_numbers,
    )
