"""Which of the paper's assumptions a run of D-DPS breaks."""

from ddps_sim.core.errors import listing
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import DEFAULT_KINDS
from ddps_sim.planning.plan import Plan

SOME_LATE = 0.01  # of a link's messages


def broken_assumptions(plan: Plan) -> list[str]:
    """Leaves out the two that the paper's own experiment cannot keep: ε < Υ and Σα² < ∞."""
    task = plan.task
    if task.algorithm.kind != DEFAULT_KINDS["algorithm"]:  # the paper's proof is for no other
        return []
    culprits: dict[str, list[str]] = {}
    for fault in plan.conditions.faults:
        if assumption := hooks(fault).broken_assumption(task.rules):
            culprits.setdefault(assumption, []).append(fault.kind)
    broken = [f"{what} ({listing(dict.fromkeys(kinds))})" for what, kinds in culprits.items()]
    if task.rules.mode == "async" or plan.forecast.late_share > SOME_LATE:
        broken.append("each message is used in its own round")
    power = task.algorithm.step.power
    if not 0 < power <= 1 and not task.algorithm.step.schedule:
        broken.append(f"steps shrink to zero, with an infinite sum (power {power:g})")
    if task.falls_silent:
        broken.append("every agent sends in every round")
    problem = task.objective.problem
    sets = hooks(problem.constraint).parts
    if not hooks(problem).convex:
        broken.append("the objective is convex")
    if task.moves:
        broken.append("the objective does not change")
    if len(sets) > 1:
        broken.append("all agents know the same set")
    slope_grows = problem.l2 or not hooks(problem).bounded_slope
    if slope_grows and not all(each.bounded for each in sets):
        broken.append("subgradients are bounded (a quadratic term on an unbounded set)")
    return broken
