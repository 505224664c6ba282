"""The built-in problems."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.purity import pure, recordable
from ddps_sim.problems import kernels
from ddps_sim.problems.base import SomeSet, Start
from ddps_sim.problems.linear import Problem
from ddps_sim.problems.sets import Everywhere


@recordable
def logistic_gradients(points: np.ndarray, rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`points` is [trial, agent, feature], and `labels` is [agent, trial, row]."""
    by_row = points.reshape(-1, points.shape[2])
    labels = labels.reshape(len(by_row), -1)
    gradients = np.empty(by_row.shape)
    kernels.logistic_gradients(rows, labels, by_row, np.empty(labels.shape), gradients)
    return gradients.reshape(points.shape)


@pure
class Logistic(Problem):
    """Logistic regression: ln(1 + exp(−label × score))."""

    kind = "logistic"
    classifies = True
    curvature = 0.25
    attains_minimum = False

    def loss(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        margins = labels * scores  # numpy.logaddexp gives the same, in five times as long
        return np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0)

    def slope(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return labels / (-1 - np.exp(np.minimum(labels * scores, kernels.LARGEST_EXPONENT)))

    @property
    def compiled_gradients(self) -> Any:
        return logistic_gradients if type(self).slope is Logistic.slope else None

    def expression(self, scores: Any, labels: np.ndarray) -> Any:
        import cvxpy

        return cvxpy.logistic(-cvxpy.multiply(labels, scores))


@pure
class LeastSquares(Problem):
    """Least squares: (score − label)² / 2."""

    kind = "least-squares"
    curvature = 1.0
    bounded_slope = False

    def loss(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return (scores - labels) ** 2 / 2

    def slope(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return scores - labels

    def expression(self, scores: Any, labels: np.ndarray) -> Any:
        return (scores - labels) ** 2 / 2


@pure
class Hinge(Problem):
    """A support vector machine: max(0, 1 − label × score)."""

    kind = "hinge"
    classifies = True

    def loss(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.maximum(0, 1 - labels * scores)

    def slope(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return -labels * (labels * scores < 1)

    def expression(self, scores: Any, labels: np.ndarray) -> Any:
        import cvxpy

        return cvxpy.pos(1 - cvxpy.multiply(labels, scores))


@pure
class Absolute(Problem):
    """Least absolute deviations: abs(score − label)."""

    kind = "absolute"

    def loss(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.abs(scores - labels)

    def slope(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.sign(scores - labels)

    def expression(self, scores: Any, labels: np.ndarray) -> Any:
        import cvxpy

        return cvxpy.abs(scores - labels)


@pure
class Consensus(Problem):
    """No objective: agree on the mean of the starting values. D-DPS is then surplus consensus."""

    kind = "consensus"
    curvature = 0.0
    only_averages = True
    constraint: SomeSet = Everywhere()
    """Always none."""
    start: Start = "random"
    """The values to average."""

    @model_validator(mode="after")
    def _only_averages(self) -> Self:
        constrained = not hooks(self.constraint).everywhere
        if constrained or self.l1 or self.l2 or self.data is not None:
            raise InputError("consensus has no constraint, l1, l2 or data", "Remove them.")
        return self

    def loss(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.zeros_like(scores)

    def slope(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.zeros_like(scores)
