"""Multi-class logistic regression."""

from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field
from scipy import sparse

from ddps_sim.core.hooks import hooks
from ddps_sim.core.limits import within_limit
from ddps_sim.core.purity import Recorded, floats, pure, recordable
from ddps_sim.problems import kernels
from ddps_sim.problems.base import Sources
from ddps_sim.problems.batches import DrawnRows
from ddps_sim.problems.classes import (
    DEFAULT_CLASSES,
    MOST_CLASSES,
    count_of_classes,
    noisy_classes,
    note_the_classes,
)
from ddps_sim.problems.objective import Objective, Scale
from ddps_sim.problems.row_objective import RowObjective, scores_of, sums_of
from ddps_sim.problems.rows import Dealt, RowProblem, whitening
from ddps_sim.problems.sparse_rows import SparseRows

Array = np.ndarray


@pure
class Softmax(RowProblem):
    """Multi-class logistic regression. x holds the weights of one class after another."""

    kind = "softmax"
    classifies = True
    optimum: list[float] | None = None
    """The minimiser, if you know it. Unset: it is found, to a checked accuracy."""
    classes: int | None = Field(None, ge=2, le=MOST_CLASSES)
    """Synthetic data: how many. Unset: 3."""

    @property
    def given_optimum(self) -> list[float] | None:
        return self.optimum

    def synthetic_labels(self, rows: Array, model: Array, generator: np.random.Generator) -> Array:
        return noisy_classes(rows, self.classes, generator)

    def encode_classes(self, labels: Array, names: list[str], notes: list[str]) -> Array:
        note_the_classes(self, names, notes, "x")
        return labels.astype(float)

    def objective(self, sources: Sources) -> Objective:
        dealt = self.deal(sources)
        classes = count_of_classes(self, dealt)
        return SoftmaxObjective(self.model_copy(update={"classes": classes}), dealt, sources)


@recordable
def softmax_gradients(points: Array, rows: Array, labels: Array) -> Array:
    """`points` is [trial, agent, feature], and `labels` is [agent, row]."""
    by_row = points.reshape(-1, points.shape[2])
    slopes = np.empty((points.shape[2] // rows.shape[2], rows.shape[1]))
    gradients = np.empty(by_row.shape)
    kernels.softmax_gradients(rows, labels, by_row, slopes, gradients)
    return gradients.reshape(points.shape)


class SoftmaxObjective(RowObjective):
    """Each class has weights of its own, and so a score of its own for each row."""

    problem: Softmax

    def __init__(self, problem: Softmax, dealt: Dealt, sources: Sources) -> None:
        self._classes = problem.classes or DEFAULT_CLASSES
        columns = dealt.rows.shape[2]
        sparse_rows = isinstance(dealt.rows, SparseRows)
        within_limit(self._classes * columns, "sparse features" if sparse_rows else "features")
        start = hooks(problem).starting_points(self._classes * columns, sources)
        super().__init__(problem, dealt, start, kinked=False)

    def _by_row(self, scores: Array, labels: Array) -> tuple[Array, Array]:
        """Each row's loss and its slope in each score. The last two axes are [class, row]."""
        truth = labels[..., None, :] == np.arange(self._classes)[:, None]
        scores = scores - scores.max(axis=-2, keepdims=True)
        scores -= np.log(np.exp(scores).sum(axis=-2, keepdims=True))
        return -(truth * scores).sum(axis=-2), np.exp(scores) - truth

    def _scores(self, x: Array, rows: Any) -> Array:
        weights = x.reshape(self._classes, -1)
        return np.ascontiguousarray((rows @ weights.T).T)

    def losses(self, points: Array) -> Array:
        rows, labels = self.table
        by_row = [self._by_row(self._scores(x, rows), labels)[0] for x in points]
        return self.by_agent(np.array(by_row))

    def loss_gradients(self, points: Array, batch: DrawnRows | None = None) -> Array:
        if batch:
            each_apart = points.reshape(1, -1, self.features)
            return self._gradients_on(each_apart, *self.picked(batch)).reshape(points.shape)
        in_loops = self.suits_loops(len(points) * self._classes)
        if isinstance(points, Recorded):
            self.refuse_to_record_unless(in_loops)
        if in_loops:
            return softmax_gradients(floats(points), self.rows, self.labels)
        return self._gradients_on(points, self.rows, self.labels, None)

    def _gradients_on(
        self, points: Array, rows: Any, labels: Array, row_weights: Array | None
    ) -> Array:
        trials, agents, _ = points.shape
        classes = self._classes
        weights = points.reshape(trials, agents, classes, -1).swapaxes(1, 2)
        scores = scores_of(rows, weights.reshape(trials * classes, agents, -1))
        _, slopes = self._by_row(scores.reshape(agents, trials, classes, -1), labels[:, None])
        if row_weights is not None:
            slopes *= row_weights[:, None, None]
        sums = sums_of(rows, slopes.reshape(agents, trials * classes, -1))
        return sums.reshape(trials, classes, agents, -1).swapaxes(1, 2).reshape(points.shape)

    def weighted_loss(self, x: Array, weights: Array, with_value: bool) -> tuple[float, Array]:
        rows, labels = self.table
        weights = np.repeat(weights, self.counts)
        losses, slopes = self._by_row(self._scores(x, rows), labels)
        return float(weights @ losses), np.ravel((weights * slopes) @ rows)

    @cached_property
    def scale(self) -> Scale:
        basis, _ = whitening(self.table[0], self.problem, 1.0, copies=self._classes)
        return Scale(basis, 1.0, float(np.sqrt(self.samples * self.features)))

    def margins(self) -> Any:
        """For each row and class: the score of the row's own class, less that of this one."""
        rows, labels = self.table
        rows = sparse.csr_array(rows * np.repeat(self.counted, self.counts)[:, None])
        within_limit(2 * rows.nnz * self._classes, "numbers in the data")
        own = sparse.hstack([rows * (labels == c)[:, None] for c in range(self._classes)])
        others = (sparse.kron(unit[None], rows) for unit in np.eye(self._classes))
        return sparse.vstack([own - other for other in others], "csr")

    def test_scores(self, x: Array) -> dict[str, float | None] | None:
        if self.held_out is None:
            return None
        rows, labels = self.held_out
        scores = self._scores(x, rows)
        losses, _ = self._by_row(scores, labels)
        right = np.mean(scores.argmax(0) == labels)
        return {"loss": float(losses.mean()), "accuracy": float(right)}
