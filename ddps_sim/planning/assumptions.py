"""Which of the paper's assumptions a run breaks."""

from ddps_sim.core.errors import listing
from ddps_sim.core.hooks import hooks
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task


def broken_assumptions(task: Task, conditions: Conditions, some_late: bool) -> list[str]:
    """Leaves out the two that the paper's own experiment cannot keep: ε < Υ and Σα² < ∞."""
    rules, problem, culprits = conditions.rules, task.objective.problem, dict[str, list[str]]()
    for fault in conditions.faults:
        if assumption := hooks(fault).broken_assumption(rules):
            culprits.setdefault(assumption, []).append(fault.kind)
    broken = [f"{what} ({listing(dict.fromkeys(kinds))})" for what, kinds in culprits.items()]
    if rules.mode == "async" or some_late:
        broken.append("each message is used in its own round")
    power = task.algorithm.step.power
    if not task.algorithm.tracks_gradient and not 0 < power <= 1:
        broken.append(f"steps shrink to zero, with an infinite sum (power {power:g})")
    if task.falls_silent:
        broken.append("every agent sends in every round")
    if len(sets := hooks(problem.constraint).parts) > 1:
        broken.append("all agents know the same set")
    if (not hooks(problem).bounded_slope or problem.l2) and not all(each.bounded for each in sets):
        broken.append("subgradients are bounded (a quadratic term on an unbounded set)")
    return broken
