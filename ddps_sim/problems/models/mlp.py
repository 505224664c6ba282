"""A neural network with tanh layers, in NumPy."""

import itertools

import numpy as np
from pydantic import PositiveInt

from ddps_sim.core.limits import within_limit
from ddps_sim.problems.classes import noisy_classes
from ddps_sim.problems.models.model import Model

Array = np.ndarray
TEACHER_UNITS = 8  # of the hidden network that labels synthetic rows
TEACHER_GAIN = 3.0  # on its weights, which makes its classes curved and fairly clear


class MLP(Model):
    """A classifier with tanh layers and the cross-entropy loss. x holds each layer's weights, with
    a row for each input, and then that layer's biases."""

    kind = "mlp"
    hidden: list[PositiveInt] = [32]
    """The number of units in each hidden layer."""

    def _sizes(self, columns: int) -> list[tuple[int, int]]:
        """The inputs and the outputs of each layer."""
        assert self.classes
        return list(itertools.pairwise([columns, *self.hidden, self.classes]))

    def _layers(self, points: Array, columns: int) -> list[tuple[Array, Array]]:
        """Views of each layer's weights and biases, for each row of the points."""
        layers = []
        first = 0
        for inputs, outputs in self._sizes(columns):
            end = first + (inputs + 1) * outputs
            block = points[:, first:end].reshape(len(points), inputs + 1, outputs)
            layers.append((block[:, :-1], block[:, -1:]))
            first = end
        return layers

    def starting_point(self, columns: int, generator: np.random.Generator) -> Array:
        parameters = sum((inputs + 1) * outputs for inputs, outputs in self._sizes(columns))
        within_limit(parameters, "parameters", "Use fewer hidden units.")
        x = np.zeros(parameters)
        for weights, _ in self._layers(x[None], columns):
            weights[:] = generator.standard_normal(weights.shape) / np.sqrt(weights.shape[1])
        return x

    def _forward(self, layers: list[tuple[Array, Array]], rows: Array) -> list[Array]:
        """The input of each layer, and then the scores of the classes."""
        values = [rows]
        for at, (weights, biases) in enumerate(layers, start=1):
            outputs = values[-1] @ weights
            outputs += biases
            values.append(outputs if at == len(layers) else np.tanh(outputs, out=outputs))
        return values

    def evaluate_all(
        self, points: Array, rows: Array, labels: Array, weights: Array
    ) -> tuple[Array, Array]:
        columns = rows.shape[2]
        layers = self._layers(points, columns)
        *inputs, scores = self._forward(layers, rows)
        losses, slopes = _cross_entropy(scores, labels, weights)
        gradients = np.empty(points.shape)
        of_each_layer = self._layers(gradients, columns)
        for at in reversed(range(len(layers))):
            of_weights, of_biases = of_each_layer[at]
            np.matmul(inputs[at].mT, slopes, out=of_weights)
            np.matmul(np.ones((1, slopes.shape[1])), slopes, out=of_biases)
            if at:
                slopes = slopes @ layers[at][0].mT
                slopes *= 1 - inputs[at] ** 2
        return losses, gradients

    def evaluate(self, x: Array, rows: Array, labels: Array) -> tuple[float, Array]:
        weights = np.ones((1, len(labels)))
        losses, gradients = self.evaluate_all(x[None], rows[None], labels[None], weights)
        return losses[0], gradients[0]

    def predict(self, x: Array, rows: Array) -> Array:
        *_, scores = self._forward(self._layers(x[None], rows.shape[1]), rows[None])
        return scores[0].argmax(axis=1)

    def synthetic_labels(self, rows: Array, model: Array, generator: np.random.Generator) -> Array:
        weights = generator.standard_normal((rows.shape[1], TEACHER_UNITS))
        units = np.tanh(TEACHER_GAIN * rows @ weights / np.sqrt(rows.shape[1]))
        return noisy_classes(TEACHER_GAIN * units, self.classes, generator)


def _cross_entropy(scores: Array, labels: Array, weights: Array) -> tuple[Array, Array]:
    """Each agent's loss, and its slope in each score. `scores` is [agent, row, class]."""
    by_class = np.ascontiguousarray(scores.mT)  # NumPy is slow to reduce a short last axis
    by_class -= by_class.max(axis=1, keepdims=True)
    chances = np.exp(by_class)
    totals = chances.sum(axis=1)
    agents = np.arange(len(labels))[:, None]
    rows = np.arange(labels.shape[1])
    losses = np.vecdot(weights, np.log(totals) - by_class[agents, labels, rows])
    chances *= (weights / totals)[:, None]
    chances[agents, labels, rows] -= weights
    return losses, chances.mT
