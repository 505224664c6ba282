"""Convex sets, each with its exact projection."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import Part
from ddps_sim.core.purity import floats, pure, recordable
from ddps_sim.problems import kernels
from ddps_sim.problems.sums import row_sums

NUDGES = 32  # a point is inside a set if so many random nudges, each both ways, stay in it
NUDGE = 1e-5  # the standard deviation of their entries
ROUNDING = 1e-12  # a projection that moves a point by less has left it where it was
FAR = 1e12  # the size of the points that are projected to find how far a set reaches


class ConvexSet(Part):
    """A closed convex set."""

    bounded: ClassVar[bool] = True
    """Whether it fits in a ball."""
    everywhere: ClassVar[bool] = False
    strictly_convex: ClassVar[bool] = False
    """Whether its boundary has no flat part."""

    @abstractmethod
    def project(self, points: np.ndarray) -> np.ndarray:
        """The nearest point of the set to each row."""

    @property
    def project_own(self) -> Callable[[np.ndarray], np.ndarray]:
        """The projection for rows that belong to the agents. Each may know a set of its own."""
        return self.project

    @property
    def parts(self) -> list["ConvexSet"]:
        """The different sets that the agents know."""
        return [self]

    def constraints(self, x: Any) -> list[Any]:
        """The set in CVXPY. Only a problem with kinks and over 500 features needs it."""
        raise NotImplementedError

    def escapes(self, direction: Any) -> list[Any]:
        """For a set that is not bounded: CVXPY constraints on its endless directions."""
        return []

    def matching_ridge(self, optimum: np.ndarray, force: float) -> float | None:
        """For methods that cannot project: the λ for which f + λ‖x‖² has this optimum with no set.
        `force` is the length of the objective's gradient there."""
        nudges = NUDGE * np.random.default_rng(0).standard_normal((NUDGES, len(optimum)))
        nearby = optimum + np.vstack([nudges, -nudges])
        inside = np.allclose(self.project(nearby), nearby, rtol=0, atol=ROUNDING)
        return 0.0 if inside else None

    def extent(self, features: int) -> float | None:
        """About how far from 0 a bounded set reaches."""
        if not self.bounded:
            return None
        far = FAR * np.random.default_rng(0).standard_normal((2, features))
        on_the_edge = self.project(np.vstack([far, -far]))
        return float(np.linalg.norm(on_the_edge, axis=1).max()) or None

    def check_size(self, features: int) -> None:
        for key, value in self:
            if isinstance(value, list) and len(value) != features:
                raise InputError(
                    f"{key} has {len(value)} entries, for {features} features",
                    "Give one entry a feature, or one number for all.",
                )


@recordable
def onto_ball(points: np.ndarray, radius: float) -> np.ndarray:
    return _row_by_row(kernels.onto_ball, points, radius)


@recordable
def onto_simplex(points: np.ndarray, total: float) -> np.ndarray:
    return _row_by_row(kernels.onto_simplex, points, total)


def _row_by_row(loop: Any, points: np.ndarray, size: float) -> np.ndarray:
    if points.ndim != 2:
        return _row_by_row(loop, points.reshape(-1, points.shape[-1]), size).reshape(points.shape)
    projected = np.empty(points.shape)
    loop(floats(points), float(size), projected)
    return projected


@pure
class Ball(ConvexSet):
    """‖x − centre‖ ≤ radius."""

    kind = "ball"
    strictly_convex = True
    radius: float = Field(1.0, gt=0)
    """The radius."""
    centre: list[float] | None = None
    """One number for each feature. Unset: 0."""

    def project(self, points: np.ndarray) -> np.ndarray:
        if self.centre is None:
            return onto_ball(points, self.radius)
        return onto_ball(points - self.centre, self.radius) + self.centre

    def matching_ridge(self, optimum: np.ndarray, force: float) -> float | None:
        if self.centre and any(self.centre):
            return super().matching_ridge(optimum, force)
        return force / (2 * self.radius)

    def constraints(self, x: Any) -> list[Any]:
        import cvxpy

        return [cvxpy.norm2(x - np.array(self.centre or 0.0)) <= self.radius]


@pure
class Box(ConvexSet):
    """lower ≤ x ≤ upper."""

    kind = "box"
    lower: float | list[float] = -1.0
    """One number, or one a feature."""
    upper: float | list[float] = 1.0
    """One number, or one a feature."""

    def check_size(self, features: int) -> None:
        super().check_size(features)
        if np.any(np.greater(self.lower, self.upper)):
            raise InputError("lower is above upper, so the box is empty", "Swap them.")

    def project(self, points: np.ndarray) -> np.ndarray:
        return points.clip(self.lower, self.upper)

    def constraints(self, x: Any) -> list[Any]:
        return [x >= np.array(self.lower), x <= np.array(self.upper)]


@pure
class L1Ball(ConvexSet):
    """‖x‖₁ ≤ radius."""

    kind = "l1-ball"
    radius: float = Field(1.0, gt=0)
    """The radius."""

    def project(self, points: np.ndarray) -> np.ndarray:
        sizes = np.abs(points)
        inside = row_sums(sizes) <= self.radius
        return np.where(inside, points, np.sign(points) * onto_simplex(sizes, self.radius))

    def constraints(self, x: Any) -> list[Any]:
        import cvxpy

        return [cvxpy.norm1(x) <= self.radius]


@pure
class Simplex(ConvexSet):
    """x ≥ 0 and Σx = total."""

    kind = "simplex"
    total: float = Field(1.0, gt=0)
    """The sum of the entries."""

    def project(self, points: np.ndarray) -> np.ndarray:
        return onto_simplex(points, self.total)

    def constraints(self, x: Any) -> list[Any]:
        return [x >= 0, x.sum() == self.total]


@pure
class Halfspace(ConvexSet):
    """normal · x ≤ offset."""

    kind = "halfspace"
    bounded = False
    normal: float | list[float] = 1.0
    """One number, or one a feature."""
    offset: float = 0.0
    """The bound."""

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        if not np.any(self.normal):
            raise InputError("normal is zero", "Give it a direction.")
        return self

    def _normal(self, features: int) -> np.ndarray:
        return np.full(features, self.normal)

    def project(self, points: np.ndarray) -> np.ndarray:
        normal = self._normal(points.shape[1])
        excess = np.maximum(row_sums(points * normal) - self.offset, 0)
        return points - excess / (normal @ normal) * normal

    def constraints(self, x: Any) -> list[Any]:
        return [self._normal(x.size) @ x <= self.offset]

    def escapes(self, direction: Any) -> list[Any]:
        return [self._normal(direction.size) @ direction <= 0]


@pure
class Everywhere(ConvexSet):
    """No constraint."""

    kind = "none"
    everywhere = True
    bounded = False

    def project(self, points: np.ndarray) -> np.ndarray:
        return points

    def constraints(self, x: Any) -> list[Any]:
        return []


SETS = {each.kind: each for each in (Ball, Box, L1Ball, Simplex, Halfspace, Everywhere)}
