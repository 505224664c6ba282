"""Cuts a study into batches. The cuts depend on the scenario alone, never on the workers."""

from ddps_sim.core.units import nanoseconds
from ddps_sim.planning.instance import Instance
from ddps_sim.planning.plan import Plan
from ddps_sim.study.batch import Batch

DETAILED_RUNS = 12  # later runs keep no replay and no curves for each agent
BATCH_NUMBERS = 32_000  # estimates in a batch: more would spill out of the processor's cache
MOST_ESTIMATES = 1_000_000  # numbers of final estimates that results.json will hold


def cut_into_batches(plans: list[Plan], instance: Instance) -> list[Batch]:
    keys, numbers = instance.keys, instance.objective.start.size
    keep_all = numbers * keys.trials * len(plans) <= MOST_ESTIMATES
    batches = []
    for run, plan in enumerate(plans):
        size = max(1, min(BATCH_NUMBERS // numbers, 64)) if plan.engine == "array" else 1
        for first in range(0, keys.trials, size):
            batch = Batch(
                run=run,
                trials=range(first, min(first + size, keys.trials)),
                task=plan.task,
                conditions=plan.conditions,
                optimum=instance.optimum,
                engine=plan.engine,
                seed=keys.seed,
                tolerance=keys.tolerance,
                keep_estimates=keep_all,
                detailed=first == 0 and run < DETAILED_RUNS,
                replay_start=_replay_start(plan, instance),
                replay_rounds=keys.report.replay_rounds,
            )
            batches.append(batch)
    return batches


def _replay_start(plan: Plan, instance: Instance) -> int:
    if (start := instance.keys.report.replay_start) is not None:
        return nanoseconds(start)
    round = plan.task.rules.period or instance.topology.healthy_round
    starts = [nanoseconds(fault.start) for fault in plan.conditions.faults if fault.start]
    first = min(starts, default=0)
    return max(0, first - 3 * round) if first < round * instance.keys.rounds else 0
