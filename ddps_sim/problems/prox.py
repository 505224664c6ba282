"""The proximal step: each agent's minimiser of f_i(x) + ‖x − point‖² / (2 step) over the set."""

from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.problems.batches import DrawnRows
from ddps_sim.problems.objective import Objective

Array = np.ndarray
ACCURACY = 1e-13  # it stops when a move is within this share of the largest entry
MOST_ITERATIONS = 1000  # in one call
CURVATURE_MARGIN = 1.2  # the curvature is taken to be this many times the smoothness


class Prox:
    """Davis and Yin's splitting of a smooth part, a kinked part and the set.

    With no kinks it is projected gradient descent, and gets Nesterov's momentum. Each call starts
    where the last one ended.
    """

    def __init__(self, objective: Objective, smoothness: float, ridge: float) -> None:
        self._objective = objective
        self._smoothness = smoothness
        self._ridge = ridge
        self._last = np.empty(0)

    def __call__(
        self, points: Array, step: Any, batch: DrawnRows | None = None, seconds: Any = 0.0
    ) -> Array:
        objective = self._objective.at(seconds)
        problem = objective.problem
        if not (hooks(problem).convex or objective.kinked):
            cause = "it takes proximal steps, which a cost that is not convex may have several of"
            raise InputError(cause, "Use a method that takes gradients, such as push-pull.")
        ridge = self._ridge + problem.l2 / objective.agents
        magnified = batch.factors.max() if batch else 1
        curvature = CURVATURE_MARGIN * self._smoothness * magnified + 2 * ridge
        size = 1 / (curvature + 1 / step)
        root = np.sqrt(size / step)
        momentum = (1 - root) / (1 + root) if objective.smooth else 0.0
        z = self._last if self._last.shape == points.shape else points
        before = z
        x = hooks(problem.constraint).project_own(z)
        for _ in range(MOST_ITERATIONS):
            at = x + momentum * (x - before)
            slope = (at - points) / step + 2 * ridge * at
            if not objective.kinked:
                stacked = at.reshape(-1, objective.agents, objective.features)
                slope += objective.loss_gradients(stacked, batch).reshape(at.shape)
            old = z
            if objective.smooth:
                z = at - size * slope
            else:
                z = z + self._kinked_step(2 * x - z - size * slope, size) - x
            before = x
            x = hooks(problem.constraint).project_own(z)
            if not np.abs(z - old).max() > ACCURACY * np.abs(z).max():
                break
        self._last = z
        return x

    def _kinked_step(self, points: Array, size: Any) -> Array:
        objective = self._objective
        if not objective.kinked:
            threshold = size * objective.problem.l1 / objective.agents
            return points - points.clip(-threshold, threshold)
        try:
            if not objective.problem.l1:
                return objective.loss_prox(points, size)
        except NotImplementedError:
            pass
        raise InputError(
            f'it takes proximal steps, and "{objective.problem.kind}" has kinks with no such step',
            "Use a smooth loss, or a FunctionProblem that has a prox method and no l1.",
        )
