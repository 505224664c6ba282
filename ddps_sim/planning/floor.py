"""Where agents settle when mixing counts them unequally. They minimise Σ π_i f_i."""

from dataclasses import dataclass

import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import aim
from ddps_sim.faults.base import Fault
from ddps_sim.planning.conditions import Conditions, Task
from ddps_sim.problems.optimum import Optimum, minimise


@dataclass(frozen=True)
class Floor:
    residual: float
    weights: np.ndarray  # nπ, so that a fair weight is 1
    names: tuple[str, ...]

    @property
    def matters(self) -> bool:
        return self.residual > 1e-6

    @property
    def weighting(self) -> str:
        order = np.argsort(-self.weights, kind="stable")
        over = [agent for agent in order[:3] if self.weights[agent] > 1]
        under = [agent for agent in order[::-1][:3] if self.weights[agent] < 1]
        most, least = (
            listing(f"{self.names[agent]} (×{self.weights[agent]:.2f})" for agent in agents)
            for agents in (over, under)
        )
        return f"Over-weighted agents: {most}. Under-weighted: {least}."


def predict_floor(task: Task, conditions: Conditions, optimum: Optimum, trial: Key) -> Floor | None:
    """None where the theory does not reach: it needs steady faults and shared rounds."""
    graph, objective, rules = task.graph, task.objective, task.rules
    delivery = _delivery_rates(conditions, trial)
    if delivery is None or not optimum.unique or objective.problem.only_averages:
        return None
    # A late message would be a loss that the rates leave out, and timeouts make messages late.
    punctual = rules.mode == "slotted" and rules.period >= conditions.topology.healthy_round
    perfect = rules.waits_for_all and (delivery == 1).all()
    if not (punctual or perfect) or rules.retry or optimum.at_start:
        return None
    weights = task.algorithm.agent_weights(
        graph.pull_weights(1.0 if rules.hold else delivery),
        graph.push_weights(1.0 if rules.running_sums else delivery),
    )
    if weights is None:
        return None
    weights = weights / weights.mean()
    try:
        settled = minimise(objective, weights, optimum.x).x
    except InputError:
        return None
    initial = np.linalg.norm(objective.start - optimum.x)
    distance = np.sqrt(graph.agents) * np.linalg.norm(settled - optimum.x)
    return Floor(float(distance / initial), weights, graph.names)


def _delivery_rates(conditions: Conditions, trial: Key) -> np.ndarray | None:
    graph = conditions.topology.graph
    delivery = np.ones(graph.links)
    for aimed in aim(conditions.faults, Fault, graph, trial):
        if (rate := aimed.fault.delivery_rate()) is None or aimed.fault.timed:
            return None
        delivery *= np.where(aimed.struck, rate, 1)
    return delivery if delivery.all() or graph.connected(delivery > 0) else None
