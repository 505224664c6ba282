"""Built-in problems that have no rows of data."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.purity import pure
from ddps_sim.problems.base import mend_for_convexity
from ddps_sim.problems.functions import FunctionProblem
from ddps_sim.problems.sums import products, row_sums

Array = np.ndarray
QUADRATIC_FEATURES = 10  # of a random quadratic, unless they are given
MEDIAN_FEATURES = 2  # the same for a geometric median
ROUNDING = 1e-9  # in Q, as a share of its largest entry
SHORTEST_DISTANCE = 1e-300  # keeps an agent at its own point from dividing by zero


def as_array(given: Any, key: str, shape: tuple[int, ...]) -> Array:
    try:
        array = np.array(given, dtype=float)
    except ValueError:
        array = np.empty(0)
    if array.shape != shape:
        cause = f"it is not {' by '.join(map(str, shape))}"
        raise InputError(cause, "Give one entry an agent, all of one size.", place=f"problem.{key}")
    return array


@pure
class Quadratic(FunctionProblem):
    """f_i(x) = xᵀ Q_i x / 2 − b_i · x."""

    kind = "quadratic"
    vectorised = True
    bounded_slope = False
    q: list[list[list[float]]] | None = None
    """Each agent's symmetric, positive semidefinite Q. Unset: random."""
    b: list[list[float]] | None = None
    """Each agent's b. Unset: random, of `features` (or 10) numbers."""

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        both = self.q and self.b and self.b[0]
        neither = self.q is None and self.b is None
        if not (both or neither):
            raise InputError("it needs both q and b", "Give both, or neither.")
        return self

    def agent_data(self, agents: int, generator: np.random.Generator) -> Array:
        """Q, with b as one more row."""
        if self.b is None:
            size = self.features or QUADRATIC_FEATURES
            roots = generator.standard_normal((agents, 2 * size, size))
            q = roots.mT @ roots / (2 * size)
            b = generator.standard_normal((agents, size))
        else:
            size = self.features or len(self.b[0])
            q = as_array(self.q, "q", (agents, size, size))
            b = as_array(self.b, "b", (agents, size))
        slack = ROUNDING * np.abs(q).max(axis=(1, 2))
        for what, wrong in (
            ("symmetric", np.abs(q - q.mT).max(axis=(1, 2)) > slack),
            ("positive semidefinite", hooks(self).convex & (np.linalg.eigvalsh(q)[:, 0] < -slack)),
        ):
            if wrong.any():
                mend = "Mend it." if what == "symmetric" else mend_for_convexity(self)
                raise InputError(f"it is not {what}", mend, place=f"problem.q.{wrong.argmax()}")
        return np.concatenate([q, b[:, None]], axis=1)

    def dimension(self, data: Array) -> int:
        return data.shape[-1]

    def evaluate(self, x: Array, data: Array) -> tuple[Array, Array]:
        b = data[..., -1, :]
        is_every_agent = x.ndim == data.ndim == 3 and x.shape[1] == len(data)
        qx = (products(x, data) if is_every_agent else np.matvec(data, x))[..., :-1]
        return np.vecdot(qx / 2 - b, x), qx - b


@pure
class GeometricMedian(FunctionProblem):
    """f_i(x) = ‖x − p_i‖: the point with the least total distance to the agents' own."""

    kind = "geometric-median"
    vectorised = True
    has_kinks = True
    points: list[list[float]] | None = None
    """One an agent. Unset: random, of `features` (or 2) numbers."""

    def agent_data(self, agents: int, generator: np.random.Generator) -> Array:
        if not self.points:
            return generator.standard_normal((agents, self.features or MEDIAN_FEATURES))
        size = self.features or len(self.points[0]) or 1
        return as_array(self.points, "points", (agents, size))

    def dimension(self, data: Array) -> int:
        return data.shape[-1]

    def evaluate(self, x: Array, data: Array) -> tuple[Array, Array]:
        offset = x - data
        distance = np.sqrt(row_sums(offset * offset))
        return distance[..., 0], offset / distance.clip(min=SHORTEST_DISTANCE)

    def prox(self, x: Array, step: Any, data: Array) -> Array:
        distance, away = self.evaluate(x, data)
        return x - np.minimum(step, distance[..., None]) * away
