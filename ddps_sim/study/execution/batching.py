"""Cuts a study into batches. The cuts depend on the scenario alone, never on the workers."""

from ddps_sim.core.hooks import hooks
from ddps_sim.core.limits import within_limit
from ddps_sim.core.units import nanoseconds
from ddps_sim.planning.instance import Instance
from ddps_sim.planning.plan import Plan
from ddps_sim.solver.monitor import Goal
from ddps_sim.spec.cost_model import batch_size
from ddps_sim.study.execution.batch import Batch
from ddps_sim.study.execution.options import Options
from ddps_sim.study.replay.recorder import ReplayPlan

DETAILED_RUNS, RUNS_WITH_AGENTS = 12, 100  # later runs keep no replay, and no curves for each agent
MOST_ESTIMATES = 1_000_000  # numbers of final estimates that results.json will hold


def cut_into_batches(plans: list[Plan], options: Options, details: bool = True) -> list[Batch]:
    if not plans:
        return []
    keys, batches = plans[0].instance.keys, []
    estimates = keys.trials * sum(plan.task.objective.start.size for plan in plans)
    if options.iterates:  # twice, as they are gathered and then joined
        mend = "Use fewer rounds, or keep a metric in place of the iterates."
        within_limit(16e-9 * estimates * (keys.rounds + 1), "GB of estimated memory", mend)
    for run, plan in enumerate(plans):
        stops = keys.stop_at_tolerance and not plan.for_verdict
        identical = plan.conditions.certain and not (
            hooks(plan.task.algorithm).batch or options.trace
        )
        size = plan.trials if identical else batch_size(plan.task, plan.engine, stops)
        for first in range(plan.first_trial, end := plan.first_trial + plan.trials, size):
            batch = Batch(
                run=run,
                label=str(run) if details else plan.signature,
                trials=range(first, min(first + size, end)),
                task=plan.task,
                conditions=plan.conditions,
                goal=Goal(
                    plan.instance.optimum,
                    keys.tolerance,
                    options.metrics,
                    options.iterates,
                    for_verdict=plan.for_verdict,
                    each_agent=details and first == 0 and run < RUNS_WITH_AGENTS,
                ),
                engine=plan.engine,
                seed=plan.instance.keys.seed,
                identical=identical and plan.trials > 1,
                stops=stops,
                keep_estimates=details and estimates <= MOST_ESTIMATES,
                replay_plan=_replay_plan(plan)
                if details and not first and run < DETAILED_RUNS
                else None,
            )
            batches.append(batch)
    return batches


def _replay_plan(plan: Plan) -> ReplayPlan | None:
    rounds = plan.instance.keys.report.replay_rounds
    return ReplayPlan(_replay_start(plan, plan.instance), rounds) if rounds else None


def _replay_start(plan: Plan, instance: Instance) -> int:
    if (start := instance.keys.report.replay_start) is not None:
        return nanoseconds(start)
    round = plan.task.rules.period or instance.topology.healthy_round
    starts = [nanoseconds(fault.start) for fault in plan.conditions.faults if fault.start]
    first = min(starts, default=0)
    return max(0, first - 3 * round) if first < round * plan.conditions.rounds else 0
