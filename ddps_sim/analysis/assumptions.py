"""Which of the paper's assumptions a run breaks."""

from ddps_sim.errors import listing
from ddps_sim.faults.base import AgentFault, Fault, LinkFault, PayloadFault
from ddps_sim.faults.losses import Duplicate, Switching
from ddps_sim.network.conditions import Conditions
from ddps_sim.problems.losses import LeastSquares
from ddps_sim.solver.solver import Task


def broken_assumptions(task: Task, conditions: Conditions, some_late: bool) -> list[str]:
    """Leaves out the two that the paper's own experiment cannot keep: ε < Υ and Σα² < ∞."""
    rules, faults, problem = conditions.rules, conditions.faults, task.objective.problem
    made_good = rules.waits_for_all and rules.retry is not None
    by_fault: dict[str, list[Fault]] = {
        "every message arrives": [
            f for f in faults if isinstance(f, LinkFault) and f.silences and not made_good
        ],
        "no message arrives twice": [
            f for f in faults if isinstance(f, Duplicate) and rules.retry is None
        ],
        "messages arrive intact": [f for f in faults if isinstance(f, PayloadFault)],
        "the graph is fixed": [f for f in faults if isinstance(f, Switching)],
        "every agent takes part in every round": [
            f for f in faults if isinstance(f, AgentFault) and (f.silences or rules.mode != "sync")
        ],
    }
    broken = [
        f"{assumption} ({listing(dict.fromkeys(fault.kind for fault in culprits))})"
        for assumption, culprits in by_fault.items()
        if culprits
    ]
    if rules.mode == "async" or some_late:
        broken.append("each message is used in its own round")
    power = task.algorithm.step.power
    if not task.algorithm.tracks_gradient and not 0 < power <= 1:
        broken.append(f"steps shrink to zero, with an infinite sum (power {power:g})")
    if (isinstance(problem, LeastSquares) or problem.l2) and not problem.constraint.bounded:
        broken.append("subgradients are bounded (a quadratic term on an unbounded set)")
    return broken
