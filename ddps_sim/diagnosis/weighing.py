"""A run's floor: from a closed form where there is one, and otherwise from the probe."""

from dataclasses import replace

import numpy as np

from ddps_sim.core.protocol import Rules
from ddps_sim.diagnosis.evidence import Weighing
from ddps_sim.diagnosis.probe import Probe
from ddps_sim.network.engines import open_engine
from ddps_sim.planning.closed_form import closed_form_weights
from ddps_sim.planning.conditions import Conditions, trial_key
from ddps_sim.planning.floor import Floor, floor_of
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import Reading

SIGNIFICANT = 2.5  # standard errors


def weigh(plan: Plan, reading: Reading) -> Weighing:
    if plan.weights is not None:
        floor, fair = plan.floor, plan.floor is None or not plan.floor.matters
        fair = fair and bool(np.allclose(plan.weights, 1, atol=1e-6))
    else:
        floor, fair = _measured(plan, reading)
    unfair = floor is not None and floor.matters
    return Weighing(floor, fair, _methods_floor(plan) if unfair and not plan.on_time else None)


def _measured(plan: Plan, reading: Reading) -> tuple[Floor | None, bool]:
    if reading.weights is None or reading.error is None:
        return None, False
    weights = np.array(reading.weights)
    unfairness = float(np.sqrt(np.mean((weights - 1) ** 2)))
    if unfairness < max(SIGNIFICANT * reading.error, 1e-4):
        return None, reading.error < 0.05 and reading.mixes
    return floor_of(weights, plan.task, plan.instance.optimum, reading.error / unfairness), False


def _methods_floor(plan: Plan) -> float | None:
    """What its algorithm would do on a perfect network."""
    task, key = replace(plan.task, rules=Rules()), trial_key(plan.instance.keys.seed, 0)
    conditions = Conditions(
        plan.conditions.topology, (), Rules(), min(plan.conditions.rounds, 2000)
    )
    if (weights := closed_form_weights(task, conditions, key)) is not None:
        fair = np.allclose(weights, weights.mean())
        floor = None if fair else floor_of(weights, task, plan.instance.optimum)
    else:
        probe = Probe(task, conditions, key, weigh=True)
        for chunk in open_engine("array", conditions, [key], task.graph.agents).chunks():
            probe.watch(chunk)
        floor = _measured(plan, probe.reading())[0]
    return floor.residual if floor and floor.matters else None
