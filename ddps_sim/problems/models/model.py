"""The base class of a model, and its objective."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import writes
from ddps_sim.core.limits import within_limit
from ddps_sim.core.parts import misbehaved
from ddps_sim.problems.base import SomeSet, Sources, Start
from ddps_sim.problems.batches import DrawnRows
from ddps_sim.problems.classes import (
    MOST_CLASSES,
    count_of_classes,
    noisy_classes,
    note_the_classes,
)
from ddps_sim.problems.objective import Objective, Scale
from ddps_sim.problems.row_objective import RowObjective
from ddps_sim.problems.rows import Dealt, RowProblem
from ddps_sim.problems.sets import Everywhere
from ddps_sim.problems.sparse_rows import SparseRows

Array = np.ndarray
# For the cost model.
MATRIX_SPEED = 3  # a model goes over this many parameters for a row in the time of one number
CALLS_OF_A_MODEL = 5  # one call of a model costs about as much as so many of a plain function

# Checking a model before it is trained.
TEST_ROWS = 8
NUDGES = (1e-3, 1e-5, 1e-7)  # one of them should suit its precision and miss its kinks
TOLERANCE = 0.02  # as a share of a slope, or of a loss


class Model(RowProblem):
    """Write `starting_point` and `evaluate`, and `predict` if the labels are classes."""

    constraint: SomeSet = Everywhere()
    """The set that x must lie in, or a list with one set for each agent."""
    convex: bool = False
    """No optimum of a model is sought."""
    start: Start | Literal["own"] = "own"  # type: ignore[assignment]
    """Where agents start: all at the model's own seeded point, or as for any other problem."""
    classes: int | None = Field(None, ge=2, le=MOST_CLASSES)
    """Synthetic data: how many. Unset: 3. A model's methods find the true number here."""

    classifies: ClassVar[bool] = True
    """Whether labels are classes, which are then numbered from 0."""

    @model_validator(mode="after")
    def _has_no_optimum(self) -> Self:
        if self.convex:
            raise InputError("no optimum of a model is sought", "Remove convex.")
        return self

    @abstractmethod
    def starting_point(self, columns: int, generator: np.random.Generator) -> Array:
        """All the parameters as one vector x, for rows with so many columns."""

    @abstractmethod
    def evaluate(self, x: Array, rows: Array, labels: Array) -> tuple[Any, Any]:
        """The sum of the losses of these rows, and its gradient in x."""

    def predict(self, x: Array, rows: Array) -> Array:
        """The class of each row, for the accuracy on held-out rows."""
        raise NotImplementedError

    def evaluate_all(
        self, points: Array, rows: Array, labels: Array, weights: Array
    ) -> tuple[Array, Array]:
        """The same for many agents at once. Override it to be quicker than a loop over them.

        Each array has one entry for each agent. An agent's rows all have one weight, but for those
        at the end that only pad it, which have 0.
        """
        losses = np.zeros(len(points))
        gradients = np.zeros(points.shape)
        for agent, count in enumerate(np.count_nonzero(weights, axis=1)):
            if count:
                own = (points[agent].copy(), rows[agent, :count], labels[agent, :count])
                loss, gradient = _checked(self, self.evaluate(*own), points.shape[1])
                losses[agent] = weights[agent, 0] * loss
                gradients[agent] = weights[agent, 0] * gradient
        return losses, gradients

    def synthetic_labels(self, rows: Array, model: Array, generator: np.random.Generator) -> Array:
        if not self.classifies:
            return super().synthetic_labels(rows, model, generator)
        return noisy_classes(rows, self.classes, generator)

    def encode_classes(self, labels: Array, names: list[str], notes: list[str]) -> Array:
        note_the_classes(self, names, notes, "their numbers")
        return labels.astype(float)

    def objective(self, sources: Sources) -> Objective:
        dealt = _dense(self.deal(sources))
        model = self
        if self.classifies:
            model = self.model_copy(update={"classes": count_of_classes(self, dealt)})
        return ModelObjective(model, dealt, _starting_points(model, dealt, sources))


def _checked(model: Model, answer: Any, parameters: int) -> tuple[float, Array]:
    try:
        loss, gradient = answer
        loss = np.asarray(loss, float).item()
        gradient = np.asarray(gradient, float)
    except (TypeError, ValueError):
        raise misbehaved(model, f"gave {answer!r:.60}, not one loss and a gradient") from None
    if gradient.shape != (parameters,):
        shapes = f"{gradient.shape}, where x has the shape ({parameters},)"
        raise misbehaved(model, f"gave a gradient of shape {shapes}")
    return loss, gradient


def _dense(dealt: Dealt) -> Dealt:
    """A model is given plain arrays."""
    if not isinstance(dealt.rows, SparseRows):
        return dealt
    within_limit(np.prod(dealt.rows.shape, dtype=float), "numbers in the data")
    rows = np.zeros(dealt.rows.shape)
    rows[dealt.present] = dealt.rows.table.toarray()
    held_out = dealt.held_out and (dealt.held_out[0].toarray(), dealt.held_out[1])
    return dealt._replace(rows=rows, held_out=held_out)


def _starting_points(model: Model, dealt: Dealt, sources: Sources) -> Array:
    generator = sources.seed.child("start").generator()
    own = model.starting_point(dealt.rows.shape[2], generator)
    if not isinstance(own, np.ndarray) or own.ndim != 1 or not own.size:
        raise misbehaved(model, f"gave {own!r:.40} as its starting point, not one vector")
    within_limit(own.size * len(sources.names), "numbers in the data", "Use a smaller model.")
    if model.start != "own":
        return model.starting_points(own.size, sources)
    return model.model_copy(update={"start": "zero"}).starting_points(own.size, sources) + own


class ModelObjective(RowObjective):
    """Each agent's loss is that of the model on its own rows."""

    problem: Model

    def __init__(self, model: Model, dealt: Dealt, start: Array) -> None:
        super().__init__(model, dealt, start, kinked=False)
        self.labels = self._as_given(self.labels)
        self._weights = 1.0 * self.present
        with np.errstate(all="ignore"):
            self._check()

    def _as_given(self, labels: Array) -> Array:
        return labels.astype(np.int64) if self.problem.classifies else labels

    def _evaluate(self, points: Array, *data: Array) -> tuple[Array, Array]:
        """`points` is [agent, feature]. The data is all of each agent's, unless it is given."""
        data = data or (self.rows, self.labels, self._weights)
        losses, gradients = self.problem.evaluate_all(points, *data)
        if np.shape(losses) != (len(points),) or np.shape(gradients) != points.shape:
            raise misbehaved(self.problem, "does not give a loss and a gradient for each agent")
        self.refuse_nan(points, losses, gradients)
        return losses, gradients

    def losses(self, points: Array) -> Array:
        return np.array([self._evaluate(np.tile(x, (self.agents, 1)))[0] for x in points])

    def loss_gradients(self, points: Array, batch: DrawnRows | None = None) -> Array:
        if batch:
            rows, labels, weights = self.picked(batch)
            padding_last = np.argsort(weights == 0, axis=1, kind="stable")
            agents = np.arange(len(rows))[:, None]
            data = (each[agents, padding_last] for each in (rows, labels, weights))
            _, gradients = self._evaluate(points.reshape(len(rows), -1), *data)
            return gradients.reshape(points.shape)
        if len(points) == 1:  # which needs no copy
            return self._evaluate(points[0])[1][None]
        return np.array([self._evaluate(trial)[1] for trial in points])

    def weighted_loss(self, x: Array, weights: Array, with_value: bool) -> tuple[float, Array]:
        losses, gradients = self._evaluate(np.tile(x, (self.agents, 1)))
        return float(weights @ losses), weights @ gradients

    def _on_rows(self, x: Array, rows: Array, labels: Array) -> tuple[float, Array]:
        data = (rows[None], labels[None], np.ones((1, len(labels))))
        losses, gradients = self._evaluate(x[None], *data)
        return float(losses[0]), gradients[0]

    def test_scores(self, x: Array) -> dict[str, float | None] | None:
        if self.held_out is None:
            return None
        rows, labels = self.held_out
        labels = self._as_given(labels)
        predicts = self.problem.classifies and writes(self.problem, "predict")
        if not np.isfinite(x).all():
            return {"loss": np.nan, "accuracy": np.nan if predicts else None}
        loss, _ = self._on_rows(x, rows, labels)
        accuracy = None
        if predicts:
            predicted = np.asarray(self.problem.predict(x.copy(), rows))
            if predicted.shape != labels.shape:
                raise misbehaved(self.problem, "does not predict one class for each row")
            accuracy = float(np.mean(predicted == labels))
        return {"loss": loss / len(labels), "accuracy": accuracy}

    def _check(self) -> None:
        """On a few rows at the start, where a slip would otherwise pass for a slow run."""
        agent = self.counts.argmax()
        count = min(TEST_ROWS, self.counts[agent])
        rows = self.rows[agent, :count]
        labels = self.labels[agent, :count]
        x = self.start[0]
        loss, gradient = self._on_rows(x, rows, labels)
        if not np.isfinite(loss + gradient).all():
            raise misbehaved(self.problem, "has no finite loss and gradient where the agents start")
        twice, _ = self._on_rows(x, np.vstack([rows, rows]), np.tile(labels, 2))
        if abs(twice - 2 * loss) > TOLERANCE * abs(loss):
            what = (
                "does not give the sum of the rows' losses, since twice the rows do not double it"
            )
            raise misbehaved(self.problem, what)
        # Along the gradient alone, a part of it that was left out would not show.
        across = np.random.default_rng(0).standard_normal(len(x))
        for direction in (gradient, across):
            direction = direction / (np.linalg.norm(direction) or 1)
            ends = [x + nudge * np.outer([1, -1], direction) for nudge in NUDGES]
            losses = np.array([[self._on_rows(end, rows, labels)[0] for end in at] for at in ends])
            slopes = (losses[:, 0] - losses[:, 1]) / (2 * np.array(NUDGES))
            said = gradient @ direction
            room = TOLERANCE * (abs(said) + np.linalg.norm(gradient) / np.sqrt(len(x)))
            if gradient.any() and not np.abs(slopes - said).min() <= room:
                raise misbehaved(self.problem, "has a gradient that does not fit its loss")

    @property
    def scale(self) -> Scale:
        raise NotImplementedError("only the search for an optimum needs it")

    @property
    def data_numbers(self) -> int:
        return self.samples * self.features // MATRIX_SPEED

    @property
    def python_calls(self) -> int:
        return 0 if writes(self.problem, "evaluate_all") else CALLS_OF_A_MODEL * self.agents

    def contents(self) -> list[Any]:
        """Its code and its weights are known by what they give."""
        return [*super().contents(), self.start[0], *self._evaluate(self.start)]
