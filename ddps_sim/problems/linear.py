"""Problems that put a loss on the linear score of each row of data."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import misbehaved
from ddps_sim.core.purity import Recorded, floats
from ddps_sim.problems.base import Sources, mend_for_convexity
from ddps_sim.problems.batches import DrawnRows
from ddps_sim.problems.objective import Objective, Scale
from ddps_sim.problems.row_objective import RowObjective, scores_of, sums_of
from ddps_sim.problems.rows import Dealt, RowProblem, whitening
from ddps_sim.problems.sparse_rows import SparseRows
from ddps_sim.problems.sums import products, weighted_sums

Array = np.ndarray
CACHE_BYTES = 1_000_000  # about what a core has to itself
LIKELIEST = 200  # agents with the largest rows, among whom the largest curvature is looked for
_NOT_BY_ROW = "does not give one loss and one slope for each row, in the shape of the scores"

# Checking a slope against its loss.
TEST_ROWS = 16
TEST_SHAPE = (2, 3, 2)  # some of them are tried as [agent, trial, row] too
NUDGE = 1e-6  # in a score, for a difference of losses
CONVEX_LABELS = 8  # of the data, at each of which the slope must never fall
# Of a score from 0 and from its label, as shares of 1 + |label|. Further out, a convex loss may be
# written with a guard against rounding, which flattens it.
OFFSETS = np.geomspace(1e-3, 3, 60)
SINGLE_NUDGE = 1e-2  # the same, for a loss in single precision
RELATIVE_TOLERANCE = 1e-3  # in a slope
ABSOLUTE_TOLERANCE = 1e-4  # the same, unless the nudge is larger


class Problem(RowProblem):
    """f_i is the sum of loss(row · x, label) over the agent's rows."""

    curvature: ClassVar[float | None] = None
    """A bound on the loss's second derivative. None if it has a kink."""
    attains_minimum: ClassVar[bool] = True
    """False if the loss keeps falling as label × score grows. Data that a line can separate then
    has no optimum unless x is bounded, and is refused."""

    @abstractmethod
    def loss(self, scores: Array, labels: Array) -> Array:
        """The loss of each row, where score = row · x."""

    @abstractmethod
    def slope(self, scores: Array, labels: Array) -> Array:
        """Its derivative in the score, or a subgradient."""

    def expression(self, scores: Any, labels: Array) -> Any:
        """The loss, written for the library CVXPY. It is used to find the optimum if there are
        kinks and over 500 features."""
        raise NotImplementedError

    @property
    def compiled_gradients(self) -> Any:
        """A loop that does all of a gradient at once, if a built-in problem has one."""
        return None

    def objective(self, sources: Sources) -> Objective:
        dealt = hooks(self).deal(sources)
        _check_slope(self)
        if hooks(self).convex:
            _check_convexity(self, dealt.labels[dealt.present])
        start = hooks(self).starting_points(dealt.rows.shape[2], sources)
        return LinearObjective(self, dealt, start)


def _each_row(problem: Problem, method: Any, scores: Array, labels: Array) -> Array:
    """A loss or a slope in the shape of the scores, which the compiled loops take on trust."""
    answer = floats(method(scores, labels))
    if answer.shape == scores.shape:
        return answer
    if answer.squeeze().shape != scores.squeeze().shape:
        raise misbehaved(problem, _NOT_BY_ROW)
    return answer.reshape(scores.shape)


class LinearObjective(RowObjective):
    """The objective of a Problem, in which each row has one score."""

    problem: Problem

    def __init__(self, problem: Problem, dealt: Dealt, start: Array) -> None:
        super().__init__(problem, dealt, start, kinked=problem.curvature is None)
        self._sparse = isinstance(self.rows, SparseRows)
        self._has_loop = hooks(problem).compiled_gradients is not None and not self._sparse
        self._blocks: dict[int, list[tuple[slice, Array, Array]]] = {}  # by the number of trials
        self._labels: dict[int, Array] = {}
        self._stacked = np.empty(0)

    @property
    def origin(self) -> Array:
        return np.zeros(self.features)  # so that of many minimisers a short one is found

    def _repeated_labels(self, trials: int) -> Array:
        """[agent, trial, row] in full, since NumPy is slow to broadcast short rows."""
        self._labels = {trials: np.repeat(self.labels[:, None], trials, axis=1)}
        return self._labels[trials]

    def _stacked_labels(self, trials: int) -> Array:
        """The same as [trial, agent, row]."""
        if len(self._stacked) != trials:
            self._stacked = np.tile(self.labels, (trials, 1, 1))
        return self._stacked

    def _in_blocks(self, trials: int) -> list[tuple[slice, Array, Array]]:
        """A gradient reads its rows twice. In blocks, the second reading is from the cache."""
        fits = self.rows.nbytes <= CACHE_BYTES
        size = self.agents if fits else max(1, CACHE_BYTES // 2 // self.rows[0].nbytes)
        labels = self._repeated_labels(trials)
        blocks = [slice(at, at + size) for at in range(0, self.agents, size)]
        self._blocks = {trials: [(own, self.rows[own], labels[own]) for own in blocks]}
        return self._blocks[trials]

    def losses(self, points: Array) -> Array:
        rows, labels = self.table
        scores = np.ascontiguousarray((rows @ points.T).T)
        return self.by_agent(_each_row(self.problem, self.problem.loss, scores, labels))

    def loss_gradients(self, points: Array, batch: DrawnRows | None = None) -> Array:
        if batch:
            return self._batch_gradients(points, batch)
        trials = len(points)
        in_loops = self.suits_loops(trials)
        if self._has_loop and in_loops:
            labels = self._labels.get(trials)
            if labels is None:
                labels = self._repeated_labels(trials)
            return hooks(self.problem).compiled_gradients(floats(points), self.rows, labels)
        in_loops = in_loops and self.rows.nbytes <= CACHE_BYTES  # they read the rows twice
        if isinstance(points, Recorded):
            self.refuse_to_record_unless(in_loops)
        if in_loops:
            slopes = self._slopes(products(points, self.rows), self._stacked_labels(trials))
            return weighted_sums(slopes, self.rows)
        if self._sparse:
            slopes = self._slopes(scores_of(self.rows, points), self._repeated_labels(trials))
            return sums_of(self.rows, slopes)
        gradients = np.empty(points.shape)
        for own, rows, labels in self._blocks.get(trials) or self._in_blocks(trials):
            slopes = self._slopes(scores_of(rows, points[:, own]), labels)
            np.matmul(slopes, rows, out=gradients[:, own].swapaxes(0, 1))
        return gradients

    def _batch_gradients(self, points: Array, batch: DrawnRows) -> Array:
        rows, labels, weights = self.picked(batch)
        scores = scores_of(rows, points.reshape(1, -1, self.features))
        slopes = self._slopes(scores, labels[:, None])
        return sums_of(rows, weights[:, None] * slopes).reshape(points.shape)

    def _slopes(self, scores: Array, labels: Array) -> Array:
        return _each_row(self.problem, self.problem.slope, scores, labels)

    def weighted_loss(self, x: Array, weights: Array, with_value: bool) -> tuple[float, Array]:
        rows, labels = self.table
        weights = np.repeat(weights, self.counts)
        scores = rows @ x
        value = float(weights @ self.problem.loss(scores, labels)) if with_value else 0.0
        return value, (weights * self.problem.slope(scores, labels)) @ rows

    def expression(self, x: Any, weights: Array) -> Any:
        rows, labels = self.table
        return np.repeat(weights, self.counts) @ self.problem.expression(rows @ x, labels)

    def margins(self) -> Any:
        if self.problem.attains_minimum:
            return None
        rows, labels = self.table
        return rows * (labels * np.repeat(self.counted, self.counts))[:, None]

    @cached_property
    def scale(self) -> Scale:
        """In these coordinates a unit step changes the scores by 1, whatever the columns' units."""
        rows, labels = self.table
        problem = self.problem
        reach = float(np.sqrt(np.mean(labels**2))) or 1.0
        basis, full_rank = whitening(rows, problem, reach)
        slopes = [problem.slope(np.full(len(labels), score), labels) for score in (0, reach)]
        pull = float(max(map(np.linalg.norm, slopes)) * np.sqrt(self.features))
        return Scale(basis, reach, pull or 1.0, full_rank and bool(problem.curvature))

    def loss_curvature(self, optimum: Array | None) -> float:
        if self._sparse:
            largest = self.rows.largest_stretch(LIKELIEST)
        else:
            sizes = np.vecdot(self.rows, self.rows).sum(axis=1)
            sample = self.rows[np.argsort(sizes)[-LIKELIEST:]]
            largest = float(np.linalg.svd(sample, compute_uv=False).max(initial=0.0))
        return (self.problem.curvature or 0.0) * largest**2

    def test_scores(self, x: Array) -> dict[str, float | None] | None:
        if self.held_out is None:
            return None
        rows, labels = self.held_out
        scores = rows @ x
        right = float(np.mean(scores * labels > 0)) if self.problem.classifies else None
        return {"loss": float(self.problem.loss(scores, labels).mean()), "accuracy": right}


def _check_convexity(problem: Problem, labels: Array) -> None:
    """Otherwise the search for the optimum could certify any flat place, even the highest."""
    if not len(labels):
        return
    for label in np.unique(np.quantile(labels, np.linspace(0, 1, CONVEX_LABELS), method="lower")):
        offsets = (1 + abs(label)) * np.concatenate([-OFFSETS, OFFSETS])
        scores = np.sort(np.concatenate([offsets, label + offsets]))
        same = np.full(len(scores), label)
        try:
            with np.errstate(all="ignore"):
                slopes = np.asarray(problem.slope(scores, same), float)
                finite = np.isfinite(slopes + problem.loss(scores, same))
        except (OverflowError, ValueError):  # the module math raises, where NumPy gives no number
            continue
        scores = scores[finite]
        slopes = slopes[finite]
        highest = np.maximum.accumulate(slopes)
        falls = highest - slopes > ABSOLUTE_TOLERANCE * (np.abs(highest) + np.abs(slopes)) + NUDGE
        if falls.any():
            where = f"for the label {label:g}, near the score {scores[falls.argmax()]:.2g}"
            raise InputError(
                f'the loss of "{problem.kind}" is not convex: its slope falls {where}',
                mend_for_convexity(problem),
                place="problem",
            )


def _check_slope(problem: Problem) -> None:
    generator = np.random.default_rng(0)
    scores = 2 * generator.standard_normal(TEST_ROWS)
    labels = generator.choice([-1.0, 1.0], TEST_ROWS)
    slopes = problem.slope(scores, labels)
    losses = np.asarray(problem.loss(scores, labels))
    if np.shape(slopes) != scores.shape or losses.shape != scores.shape:
        raise misbehaved(problem, _NOT_BY_ROW)
    nudge = SINGLE_NUDGE if losses.dtype == np.float32 else NUDGE
    rise = problem.loss(scores + nudge, labels) - problem.loss(scores - nudge, labels)
    tolerance = max(ABSOLUTE_TOLERANCE, nudge)
    if not np.allclose(slopes, rise / (2 * nudge), rtol=RELATIVE_TOLERANCE, atol=tolerance):
        raise misbehaved(problem, "has a slope that is not the derivative of its loss")
    count = math.prod(TEST_SHAPE)
    stacked_scores = scores[:count].reshape(TEST_SHAPE)
    stacked_labels = labels[:count].reshape(TEST_SHAPE)
    for method, flat in ((problem.slope, slopes), (problem.loss, losses)):
        stacked = _each_row(problem, method, stacked_scores, stacked_labels)
        if not np.allclose(stacked.ravel(), flat[:count], equal_nan=True):
            raise misbehaved(problem, _NOT_BY_ROW)
