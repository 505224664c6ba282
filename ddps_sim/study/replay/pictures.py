"""What the pictures of a run need besides its numbers."""

import numpy as np

from ddps_sim.planning.floor import Floor
from ddps_sim.planning.plan import Plan
from ddps_sim.results.replay_records import Mark, Plane, ReplayRecord
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.study.execution.trials import rounded
from ddps_sim.study.replay import plane

MOST_MARKS = 24


def with_plane(first: BatchRecord, plan: Plan, floor: Floor | None) -> ReplayRecord | None:
    if first.replay is None or first.basis is None:
        return None
    objective, optimum, basis = plan.task.objective, plan.instance.optimum.x, np.array(first.basis)
    own = plan.instance.once(lambda: plane.own_optima(objective, optimum), "own optima")
    outline = plan.instance.once(
        lambda: plane.outline(objective, optimum, basis), "outline", first.basis
    )
    drawn = Plane(
        projected=objective.features > 2,
        outline=None if outline is None else rounded(outline),
        own=None if own is None else rounded(own[first.replay.agents] @ basis),
        optimum=rounded(optimum @ basis),
        predicted=rounded(floor.point @ basis) if floor and floor.matters else None,
        survivors=first.survivors_optimum and rounded(first.survivors_optimum @ basis),
    )
    return first.replay.model_copy(update={"plane": drawn})


def marks(first: BatchRecord, plan: Plan) -> list[Mark]:
    """When agents stop and restart in the first trial, and when other faults begin and end."""
    names, history = plan.task.graph.names, first.histories[0]
    found = [
        (time, f"agent {names[agent]} {'restarts' if alive else 'crashes'}")
        for agent, time, alive in first.changes
    ]
    found = (
        found if len(found) <= MOST_MARKS else []
    )  # churn, whose window is marked in their place
    crashes = {time for time, _ in found}
    for fault in plan.conditions.faults:
        edges = (fault.start, "begins"), (fault.end, "ends")
        found += [(t, f"{fault.kind} {verb}") for t, verb in edges if t and not _near(t, crashes)]
    return [
        Mark(what=what, time=time, round=round(np.interp(time, history.time, history.round)))
        for time, what in sorted(found)[:MOST_MARKS]
        if time <= history.time[-1]
    ]


def _near(time: float, others: set[float]) -> bool:
    return any(0 <= other - time < 0.05 * time for other in others)
