"""Where agents settle when mixing counts them unequally. They minimise Σ π_i f_i."""

from dataclasses import dataclass

import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.hooks import hooks
from ddps_sim.problems.optimum import Optimum, minimise
from ddps_sim.spec.task import Task


@dataclass(frozen=True)
class Floor:
    residual: float
    weights: np.ndarray  # nπ, so that a fair weight is 1
    names: tuple[str, ...]
    point: np.ndarray
    uncertainty: float | None = None  # one standard error, if it was measured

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


def floor_of(
    weights: np.ndarray, task: Task, optimum: Optimum, relative_error: float | None = None
) -> Floor | None:
    """None where weights do not fix one point."""
    point = settling_point(weights, task, optimum)
    if point is None or optimum.at_start:
        return None
    distance = np.sqrt(task.graph.agents) * np.linalg.norm(point - optimum.x)
    residual = float(distance / np.linalg.norm(task.objective.start - optimum.x))
    error = None if relative_error is None else relative_error * residual
    return Floor(residual, weights / weights.mean(), task.graph.names, point, error)


def settling_point(weights: np.ndarray, task: Task, optimum: Optimum) -> np.ndarray | None:
    objective, algorithm = task.objective, task.algorithm
    if not optimum.unique or hooks(objective.problem).only_averages:
        return None
    if not hooks(algorithm).projects:
        objective = objective.without_set(hooks(algorithm).ridge)
    if np.allclose(weights, weights.mean(), rtol=1e-10) and hooks(algorithm).projects:
        return optimum.x
    try:
        return minimise(objective, weights / weights.mean(), optimum.x).x
    except InputError:
        return None
