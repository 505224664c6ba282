"""What the pictures of a run need besides its numbers."""

import numpy as np

from ddps_sim.planning.floor import Floor
from ddps_sim.planning.plan import Plan
from ddps_sim.results.replay_records import Mark, Plane, ReplayRecord
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.study.replay.plane import outline, own_optima, rounded

MOST_MARKS = 24
SAME_MOMENT = 0.05  # a crash within this share of the time after a fault begins is that fault


def with_plane(record: BatchRecord, plan: Plan, floor: Floor | None) -> ReplayRecord | None:
    if record.replay is None or record.basis is None:
        return None
    basis = np.array(record.basis)
    own = own_optima(plan.instance)
    edge = outline(plan.instance, basis)
    optimum = plan.target.optimum
    survivors = record.survivors_optimum
    plane = Plane(
        projected=plan.task.objective.features > 2,
        outline=None if edge is None else rounded(edge),
        own=None if own is None else rounded(own[record.replay.agents] @ basis),
        optimum=rounded(optimum.x @ basis) if optimum else None,
        predicted=rounded(floor.point @ basis) if floor and floor.matters else None,
        survivors=rounded(survivors @ basis) if survivors else None,
    )
    return record.replay.model_copy(update={"plane": plane})


def marks(record: BatchRecord, plan: Plan) -> list[Mark]:
    """When agents stop and restart in the first trial, and when other faults begin and end."""
    names = plan.task.graph.names
    history = record.histories[0]
    moments = [
        (time, f"agent {names[agent]} {'restarts' if alive else 'crashes'}")
        for agent, time, alive in record.changes
    ]
    if len(moments) > MOST_MARKS:  # churn, whose window is marked in their place
        moments = []
    crashes = [time for time, _ in moments]
    for fault in plan.conditions.faults:
        for time, verb in ((fault.start, "begins"), (fault.end, "ends")):
            if time and not any(0 <= crash - time < SAME_MOMENT * time for crash in crashes):
                moments.append((time, f"{fault.kind} {verb}"))
    return [
        Mark(what=what, time=time, round=round(np.interp(time, history.time, history.round)))
        for time, what in sorted(moments)[:MOST_MARKS]
        if time <= history.time[-1]
    ]
