"""A problem dealt out to its agents: f = Σ f_i."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.purity import floats
from ddps_sim.problems.base import BaseProblem
from ddps_sim.problems.batches import DrawnRows
from ddps_sim.problems.sets import Everywhere

Array = np.ndarray
SECANT = 0.1  # the length over which a curvature is measured, as a share of the way to go
POWER_ITERATIONS = 12
ORDINARY = 10  # times the size of the start. NaN further out than this counts as an overflow


class UndefinedCost(InputError):
    """A cost gave NaN at an ordinary point."""


class Scale(NamedTuple):
    """Coordinates u in which the problem is of one size in every direction: x = basis · u."""

    basis: Array  # a matrix, or just its diagonal
    reach: float  # a distance in u over which f changes markedly
    pull: float  # the size of the gradient in u, if the agents' did not cancel
    strictly_convex: bool = False

    def of_gradients(self, gradients: Array) -> Array:
        return gradients @ self.basis if self.basis.ndim == 2 else gradients * self.basis

    def of_moves(self, move: Array) -> Array:
        """From u to x."""
        return self.basis @ move if self.basis.ndim == 2 else self.basis * move

    @property
    def units(self) -> Array:
        """How far each entry of x can go in a unit step of u."""
        return np.linalg.norm(self.basis, axis=1) if self.basis.ndim == 2 else self.basis

    def radius(self, x: Array) -> float:
        u = np.linalg.solve(self.basis, x) if self.basis.ndim == 2 else x / self.basis
        return self.reach + float(np.linalg.norm(u))


class Objective(ABC):
    """A subclass gives the losses. The penalties are added here."""

    row_counts: Array | None = None  # of each agent, if its loss is a sum over rows
    moves = False  # whether it changes with simulated time
    holds_rows_out = False
    smoothness: float  # the largest Lipschitz constant of an agent's gradient, kinks aside

    def __init__(self, problem: BaseProblem, start: Array, kinked: bool) -> None:
        self.problem = problem
        self.start = start
        self.agents, self.features = start.shape
        self.counted = np.ones(self.agents)  # 0 for an agent whose f_i is left out of f
        self.kinked = kinked
        self.smooth = not kinked and not problem.l1

    def measure_smoothness(self, near: Array | None) -> None:
        """A curvature that has no formula is measured near the start, and near this point."""
        self.smoothness = self.loss_curvature(near) + 2 * self.problem.l2 / self.agents

    def warnings(self) -> list[str]:
        """What about the data will hamper any run."""
        return []

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent the data once: as it was dealt out, and without the views of it."""
        state = {key: value for key, value in vars(self).items() if key != "table"}
        if self.samples and isinstance(getattr(self.problem, "data", None), tuple | list):
            state["problem"] = self.problem.model_copy(update={"data": ()})
        return state | {"_blocks": {}, "_labels": {}}

    @abstractmethod
    def losses(self, points: Array) -> Array:
        """Each agent's loss at each of some points: [point, agent]."""

    @abstractmethod
    def loss_gradients(self, points: Array, batch: DrawnRows | None = None) -> Array:
        """Each agent's subgradient at its own point. Both are [trial, agent, feature]."""

    @abstractmethod
    def weighted_loss(self, x: Array, weights: Array, with_value: bool) -> tuple[float, Array]:
        """Σ weights_i × loss_i at one point, and a subgradient."""

    @property
    @abstractmethod
    def scale(self) -> Scale: ...

    def loss_curvature(self, optimum: Array | None) -> float:
        """The largest Lipschitz constant of the gradient of one agent's loss, kinks aside.

        It is found by power iteration on secants, near the start and near any optimum.
        """
        if self.kinked:
            return 0.0
        centres = self.start[None]
        size = SECANT
        if optimum is not None:
            centres = np.array([self.start, np.broadcast_to(optimum, self.start.shape)])
            size *= np.linalg.norm(self.start - optimum, axis=1).max() or 1
        change = np.random.default_rng(0).standard_normal(centres.shape)
        for _ in range(POWER_ITERATIONS):
            nudge = size * change / np.linalg.norm(change, axis=2, keepdims=True).clip(1e-300)
            change = np.nan_to_num(
                self.loss_gradients(centres + nudge) - self.loss_gradients(centres - nudge)
            )
        return float(np.linalg.norm(change, axis=2).max() / (2 * size))

    @abstractmethod
    def contents(self) -> list[Any]:
        """What it was made from, besides its keys, for the study's digest."""

    def expression(self, x: Any, weights: Array) -> Any:
        """`weighted_loss` in CVXPY."""
        raise NotImplementedError

    def margins(self) -> Any:
        """Rows m such that f falls for ever along any d with all m · d ≥ 0, and some above."""
        return None

    def loss_prox(self, points: Array, steps: Array) -> Array:
        """The proximal step of each agent's loss, which a loss with kinks needs."""
        raise NotImplementedError

    def test_scores(self, x: Array) -> dict[str, float | None] | None:
        """The `loss` and `accuracy` on the held-out rows, if there are any."""
        return None

    @property
    def origin(self) -> Array:
        """Where the search for the optimum begins."""
        return self.start.mean(axis=0)

    @property
    def data_bytes(self) -> int:
        return self.start.nbytes

    @property
    def data_numbers(self) -> int:
        """How many numbers a gradient must read. It does not depend on how they are stored."""
        return self.start.size

    @property
    def python_calls(self) -> int:
        """How many a gradient takes for each trial, if it is not vectorised."""
        return 0

    @property
    def samples(self) -> int:
        return 0 if self.row_counts is None else int(self.row_counts.sum())

    def without_set(self, ridge: float) -> "Objective":
        """What a method with no projection minimises: each f_i + ridge ‖x‖²."""
        keys = {"constraint": Everywhere(), "l2": self.problem.l2 + self.agents * ridge}
        free = copy.copy(self)
        free.problem = self.problem.model_copy(update=keys)
        vars(free).pop("scale", None)
        return free

    def of_agents(self, agents: Array) -> "Objective":
        """With just these agents' f_i in f. They are given as a mask."""
        some = copy.copy(self)
        some.counted = 1.0 * agents
        return some

    def at(self, seconds: Any) -> "Objective":
        """As it is at one moment of simulated time, or at a moment for each agent."""
        return self

    def known_minimiser(self) -> Array | None:
        """Of a moving objective, at one moment."""
        return None

    def refuse_nan(self, points: Array, losses: Array, gradients: Array) -> None:
        """A run that blows up may give NaN. At an ordinary point, it is a slip in the cost."""
        if not np.isnan(losses.sum() + gradients.sum()):
            return
        is_nan = np.isnan(losses) | np.isnan(gradients).any(axis=-1)
        is_ordinary = np.abs(points).max(axis=-1) < ORDINARY * (1 + np.abs(self.start).max())
        if (is_nan & is_ordinary).any():
            raise UndefinedCost(
                f'the cost "{self.problem.kind}" gave NaN at a point that has not blown up',
                "Look for a logarithm or a root of a number below 0, or a division of 0 by 0.",
                place="problem",
            )

    def penalties(self, points: Array) -> Array:
        problem = self.problem
        return problem.l1 * np.abs(points).sum(axis=-1) + problem.l2 * np.vecdot(points, points)

    def values(self, points: Array) -> Array:
        """f at each row."""
        losses = self.losses(points).sum(axis=1, where=self.counted > 0)
        return losses + self.counted.mean() * self.penalties(points)

    def value(self, x: Array) -> float:
        return float(self.values(x[None])[0])

    def weighted(self, x: Array, weights: Array, with_value: bool = True) -> tuple[float, Array]:
        """Σ weights_i f_i at one point, and a subgradient."""
        value, gradient = self.weighted_loss(x, weights, with_value)
        if self.problem.l1 or self.problem.l2:
            value += weights.mean() * float(self.penalties(x))
            gradient += weights.mean() * (self.problem.l1 * np.sign(x) + 2 * self.problem.l2 * x)
        return value, gradient

    def gradients(self, points: Array, ridge: float = 0.0, batch: DrawnRows | None = None) -> Array:
        """∇f_i + 2 ridge x at each agent's own point. Trials may be stacked one below another."""
        stacked = floats(points).reshape(-1, self.agents, self.features)
        gradients = self.loss_gradients(stacked, batch)
        problem = self.problem
        if problem.l1:
            gradients = gradients + problem.l1 / self.agents * np.sign(stacked)
        ridge += problem.l2 / self.agents
        if ridge:
            gradients = gradients + 2 * ridge * stacked
        return gradients.reshape(points.shape)

    @cached_property
    def first_pull(self) -> float:
        return float(np.linalg.norm(self.gradients(self.start)))
