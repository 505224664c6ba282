"""What withstands a pattern that breaks a run."""

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import Remedy
from ddps_sim.core.units import significant
from ddps_sim.diagnosis.findings import Attempt
from ddps_sim.diagnosis.remedies import CHANGE, RUNNING_SUMS
from ddps_sim.planning.plan import Plan
from ddps_sim.study.experiments.experiments import Experiments

MOST_CHANGES = 2  # of ε or the step
SURVIVOR = "dual-averaging"


def try_defences(plan: Plan, experiments: Experiments) -> list[Attempt]:
    """A smaller ε or step, and a smaller one yet if that breaks too. Then dual averaging."""
    key = "algorithm.step.scale"
    value = plan.task.step_scale
    if plan.gain and plan.gain_is_unstable:
        key = f"algorithm.{hooks(plan.task.algorithm).gain_key}"
        value = plan.gain
    attempts: list[Attempt] = []
    for times in range(1, MOST_CHANGES + 1):
        if all(attempt.evaluation.broke for attempt in attempts):
            attempts += _try({key: significant(value / CHANGE**times)}, plan, experiments)
    if plan.task.algorithm.kind != SURVIVOR:
        remedy: Remedy = {"algorithm.kind": SURVIVOR, "algorithm.step.scale": "auto"}
        if not plan.task.rules.running_sums:
            remedy |= RUNNING_SUMS
        attempts += _try(remedy, plan, experiments)
    return attempts


def _try(remedy: Remedy, plan: Plan, experiments: Experiments) -> list[Attempt]:
    try:
        changed = experiments.varied(plan, remedy)
    except InputError:  # it does not go with the rest of the run
        return []
    (evaluation,) = experiments.evaluate("Trying what might withstand it", [changed])
    return [Attempt(remedy, [], evaluation)]
