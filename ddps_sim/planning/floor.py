"""The floor: the residual at which agents settle, if mixing counts their data unequally."""

from dataclasses import dataclass

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import trial_key
from ddps_sim.planning import agent_weights
from ddps_sim.planning.agent_weights import AgentWeights
from ddps_sim.planning.instance import Instance
from ddps_sim.problems.optimum import minimise
from ddps_sim.problems.optimum_targets import UniqueOptimum
from ddps_sim.problems.target import Target
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task

LOWEST = 1e-6  # a floor below this does not matter
EQUAL = 1e-10  # weights that differ by less are the same
# How far a run may be from its floor, as a factor. A formula is for the mean weights, around which
# one trial wanders. A test run has the trial's own timeline.
OFF_A_FORMULA = 2.0
OFF_A_TEST_RUN = 1.5
MOST_AGENTS = 60  # for a test run, which has a column for each
FEATURES_AN_AGENT = 4  # a larger one is still cheap beside a run with this many features for each


@dataclass(frozen=True)
class Floor:
    """Where the agents of a run will settle."""

    residual: float
    point: np.ndarray
    weights: np.ndarray  # of each agent's data, where a fair weight is 1
    uncertainty: float | None = None  # one standard error, if it was measured

    @property
    def is_measured(self) -> bool:
        return self.uncertainty is not None

    @property
    def matters(self) -> bool:
        return self.residual > LOWEST

    def is_contradicted_by(self, residual: float, is_level: bool) -> bool:
        """Whether a run has gone well below it, or has levelled off well above it."""
        off = OFF_A_TEST_RUN if self.is_measured else OFF_A_FORMULA
        is_below = off * residual < self.residual
        is_above = is_level and residual > off * self.residual
        return self.matters and (is_below or is_above)


def predicted_weights(
    instance: Instance, task: Task, conditions: Conditions, trials: int
) -> AgentWeights | None:
    """By the formula, if there is one that holds for every trial."""
    trials_differ = trials > 1 and conditions.faults.aimed_at_random
    if trials_differ or task.falls_silent:
        return None
    return instance.once(
        lambda: agent_weights.by_formula(task, conditions, instance.first_trial_key),
        "weights",
        conditions.faults,
        conditions.rules,
        task.algorithm.kind,
        task.algorithm.model_dump(exclude={"step"}),
    )


def predicted_floor(instance: Instance, task: Task, weights: AgentWeights | None) -> Floor | None:
    if weights is None or (weights.weights == 1).all():
        return None
    algorithm = hooks(task.algorithm)
    return instance.once(
        lambda: _floor_of(weights, task, instance.target),
        "floor",
        weights.weights.tobytes(),
        algorithm.projects,
        algorithm.ridge,
    )


def is_cheap_to_measure(task: Task) -> bool:
    return task.graph.agents <= max(MOST_AGENTS, task.objective.features // FEATURES_AN_AGENT)


def measured_floor(
    instance: Instance, task: Task, conditions: Conditions, trial: int
) -> Floor | None:
    weights = agent_weights.by_test_run(task, conditions, trial_key(instance.keys.seed, trial))
    return _floor_of(weights, task, instance.target) if weights else None


def _floor_of(found: AgentWeights, task: Task, target: Target) -> Floor | None:
    if not isinstance(target, UniqueOptimum):  # or weights would not fix one point
        return None
    weights = found.weights / found.weights.mean()
    point = _settling_point(weights, task, target)
    if point is None or target.optimum.at_start:
        return None
    residual = target.residual_at(point)
    error = None if found.relative_error is None else found.relative_error * residual
    return Floor(residual, point, weights, error)


def _settling_point(weights: np.ndarray, task: Task, target: UniqueOptimum) -> np.ndarray | None:
    objective = task.objective
    algorithm = hooks(task.algorithm)
    if hooks(objective.problem).only_averages:
        return None
    if not algorithm.projects:
        objective = objective.without_set(algorithm.ridge)
    elif np.allclose(weights, 1, rtol=EQUAL):
        return target.optimum.x
    try:
        return minimise(objective, weights, target.optimum.x).x
    except InputError:
        return None
