"""Multi-class logistic regression."""

from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.problems.base import Sources
from ddps_sim.problems.functions import FunctionObjective, FunctionProblem
from ddps_sim.problems.objective import Objective, Scale
from ddps_sim.problems.rows import Dealt, RowProblem, whitening
from ddps_sim.problems.scaling import scaling_warnings

Array = np.ndarray


class Softmax(RowProblem, FunctionProblem):
    """Multi-class logistic regression. x holds the weights of one class after another."""

    kind = "softmax"
    vectorised = classifies = True
    classes: int | None = Field(None, ge=2, le=1000)
    """Synthetic data: how many. Unset: 3."""

    def synthetic_labels(self, rows: Array, model: Array, generator: np.random.Generator) -> Array:
        models = generator.standard_normal((len(model), self.classes or 3))
        scores = rows @ (2 * models / np.linalg.norm(models, axis=0))
        return np.argmax(scores + generator.gumbel(size=scores.shape), axis=1).astype(float)

    def encode_classes(self, labels: Array, names: list[str], notes: list[str]) -> Array:
        if not 2 <= len(names) <= 1000 or self.classes not in (None, len(names)) or self.positive:
            cause = f"the label has {len(names):,} classes, which does not fit softmax or its keys"
            raise InputError(cause, "Check problem.label, and remove classes and positive.")
        notes.append(f"Classes, in the order of x: {listing(names, most=12)}.")
        return labels.astype(float)

    def objective(self, sources: Sources) -> Objective:
        dealt = self.deal(sources)
        seen = max(dealt.labels.max(), dealt.held_out[1].max() if dealt.held_out else 0) + 1
        classes = int(seen) if self.data is not None else self.classes or 3
        within_limit(dealt.labels.size * classes, "numbers in the data")
        return SoftmaxObjective(self.model_copy(update={"classes": classes}), dealt, sources)

    def dimension(self, data: Array) -> int:
        return (self.classes or 3) * (data.shape[-1] - (self.classes or 3))

    def evaluate(self, x: Array, data: Array) -> tuple[Array, Array]:
        """Each row of the data is its features and then its class, one-hot. Padding is zeros."""
        rows, truth = np.split(data, [-(self.classes or 3)], axis=-1)
        scores = rows @ x.reshape(*x.shape[:-1], truth.shape[-1], -1).mT
        scores -= scores.max(axis=-1, keepdims=True)
        scores -= np.log(np.exp(scores).sum(axis=-1, keepdims=True))
        return -(truth * scores).sum(axis=(-1, -2)), ((np.exp(scores) - truth).mT @ rows).reshape(
            x.shape
        )


class SoftmaxObjective(FunctionObjective):
    def __init__(self, problem: Softmax, dealt: Dealt, sources: Sources) -> None:
        self._held_out, self._each_class = dealt.held_out, np.eye(problem.classes or 3)
        data = self._with_classes(dealt.rows, dealt.labels) * dealt.present[..., None]
        super().__init__(problem, data, sources)
        self.row_counts = dealt.present.sum(axis=1)

    def _with_classes(self, rows: Array, labels: Array) -> Array:
        return np.concatenate([rows, self._each_class[labels.astype(int)]], axis=-1)

    def _table(self) -> list[Array]:
        """The rows and their classes, without padding."""
        rows, truth = np.split(self.data, [-len(self._each_class)], axis=-1)
        return [table[truth.any(axis=-1)] for table in (rows, truth)]

    def warnings(self) -> list[str]:
        return scaling_warnings(self._table()[0])

    @cached_property
    def scale(self) -> Scale:
        rows, classes = self._table()[0], len(self._each_class)
        basis, _ = whitening(rows, self.problem, 1.0, copies=classes)
        return Scale(basis, 1.0, float(np.sqrt(len(rows) * self.features)))

    def margins(self) -> Array:
        rows, truth = self._table()
        within_limit(len(rows) * len(self._each_class) * self.features, "numbers in the data")
        against = truth[:, None] - self._each_class
        return np.einsum("rck,rf->rckf", against, rows).reshape(-1, self.features)

    def test_scores(self, x: Array) -> dict[str, float | None] | None:
        if self._held_out is None:
            return None
        rows, labels = self._held_out
        loss = self.problem.evaluate(x, self._with_classes(rows, labels))[0] / len(rows)
        guesses = np.argmax(rows @ x.reshape(len(self._each_class), -1).T, axis=1)
        return {"loss": float(loss), "accuracy": float(np.mean(guesses == labels))}

    def contents(self) -> list[Any]:
        return [self.data, *(self._held_out or ())]
