"""Cuts a study into batches. The cuts depend on the scenario alone, never on the workers."""

from ddps_sim.core.hooks import hooks
from ddps_sim.core.limits import within_limit
from ddps_sim.core.units import nanoseconds
from ddps_sim.planning.plan import Plan
from ddps_sim.solver.goal import Goal
from ddps_sim.spec.memory import batch_size
from ddps_sim.spec.task import BYTES_A_NUMBER
from ddps_sim.study.execution.batch import Batch
from ddps_sim.study.execution.options import Options
from ddps_sim.study.measures import measure_of
from ddps_sim.study.replay.recorder import ReplayPlan

RUNS_WITH_A_REPLAY = 12
RUNS_WITH_AGENT_CURVES = 100
MOST_ESTIMATES = 1_000_000  # numbers of final estimates that results.json will hold
ROUNDS_BEFORE_A_FAULT = 3  # at which a replay begins


def cut_into_batches(plans: list[Plan], options: Options, details: bool = True) -> list[Batch]:
    """Without `details`, as for an experiment, nothing is kept for the pictures."""
    if not plans:
        return []
    keys = plans[0].instance.keys
    estimates = keys.trials * sum(plan.task.start.size for plan in plans)
    if options.iterates:  # twice, as they are gathered and then joined
        kept = sum(plan.task.start.size * (plan.conditions.rounds + 1) for plan in plans)
        size = 2 * BYTES_A_NUMBER * keys.trials * kept
        mend = "Use fewer rounds, or keep a metric in place of the iterates."
        within_limit(size / 1e9, "GB of estimated memory", mend)
    batches = []
    for run, plan in enumerate(plans):
        stops = keys.stop_at_tolerance and not plan.for_verdict
        draws_rows = hooks(plan.task.algorithm).batch
        identical = plan.conditions.certain and not (draws_rows or options.trace)
        size = plan.trials if identical else batch_size(plan.task, plan.engine, stops)
        if keys.measure_against == "honest" and plan.conditions.faults.on_payloads.aimed_at_random:
            size = 1  # each trial has liars, and so a target, of its own
        measure = measure_of(plan.instance, options.metrics)
        trials = range(plan.first_trial, plan.first_trial + plan.trials)
        for first in trials[::size]:
            is_pictured = details and first == 0
            goal = Goal(
                target=plan.instance.target_for(plan.conditions.faults, first),
                measure=None if plan.for_verdict else measure,
                tolerance=keys.tolerance,
                metrics={} if plan.for_verdict else options.metrics,
                iterates=options.iterates,
                each_agent=is_pictured and run < RUNS_WITH_AGENT_CURVES,
                for_verdict=plan.for_verdict,
            )
            batch = Batch(
                run=run,
                label=str(run) if details else plan.signature,
                trials=range(first, min(first + size, trials.stop)),
                task=plan.task,
                conditions=plan.conditions,
                goal=goal,
                engine=plan.engine,
                seed=plan.instance.keys.seed,
                identical=identical and plan.trials > 1,
                stops=stops,
                keep_estimates=details and estimates <= MOST_ESTIMATES,
                replay_plan=_replay_plan(plan)
                if is_pictured and run < RUNS_WITH_A_REPLAY
                else None,
            )
            batches.append(batch)
    return batches


def _replay_plan(plan: Plan) -> ReplayPlan | None:
    rounds = plan.instance.keys.report.replay_rounds
    return ReplayPlan(_replay_start(plan), rounds) if rounds else None


def _replay_start(plan: Plan) -> int:
    given = plan.instance.keys.report.replay_start
    if given is not None:
        return nanoseconds(given)
    conditions = plan.conditions
    first = min((nanoseconds(fault.start) for fault in conditions.faults if fault.start), default=0)
    if first >= conditions.round_length * conditions.rounds:
        return 0
    return max(0, first - ROUNDS_BEFORE_A_FAULT * conditions.round_length)
