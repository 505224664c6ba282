"""The loops of a gradient and of a projection. Trials are stacked one below another."""

import math

import numpy as np

from ddps_sim.core.compiled import compiled, exact, in_place

Array = np.ndarray
SCORES_AT_ONCE = 64  # agents are taken in groups that have about this many
LARGEST_EXPONENT = 700.0  # exp of more would overflow

# exp(z) = 2^k × exp(z − k ln 2), and the second factor is a short series.
_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238  # ln 2 in two parts, so that k times the first is exact
_LN2_LOW = 1.9082149292705877e-10
_SERIES_DEGREE = 13
_INVERSE_FACTORIALS = tuple(1 / math.factorial(n) for n in range(_SERIES_DEGREE, -1, -1))
_EXPONENT_BIAS = 1023  # a float holds 2^k as k plus this
_FRACTION_BITS = 52  # with this many bits to the right of it


@in_place
def dot_rows(matrices: Array, vectors: Array, first: int, products: Array) -> None:
    """Each agent's matrix times its vector, which is [trial, first + agent]."""
    for agent in range(len(matrices)):
        for trial in range(len(vectors)):
            _dot(matrices[agent], vectors[trial, first + agent], products[agent, trial])


@in_place
def add_rows(matrices: Array, weights: Array, first: int, sums: Array) -> None:
    """Each agent's weighted sum of its rows, into [trial, first + agent]."""
    for agent in range(len(matrices)):
        for trial in range(len(sums)):
            _combine(matrices[agent], weights[agent, trial], sums[trial, first + agent])


@compiled
def logistic_gradients(matrices: Array, labels: Array, points: Array, gradients: Array) -> None:
    """Both of those with the logistic slope between, for a few agents at a time.

    Their rows are then read from the memory only once. `labels` is [agent, trial, row].
    """
    group = max(1, SCORES_AT_ONCE // labels[0].size)
    slopes = np.empty((group, *labels.shape[1:]))
    for first in range(0, len(matrices), group):
        own = matrices[first : first + group]
        dot_rows(own, points, first, slopes)
        _logistic_slopes(slopes.ravel(), labels[first : first + group].ravel())
        add_rows(own, slopes, first, gradients)


@in_place
def _dot(rows: Array, vector: Array, products: Array) -> None:
    """One row after another, which the processor can fetch ahead. Four at a time is slower."""
    for row in range(len(rows)):
        total = 0.0
        for column in range(len(vector)):
            total += rows[row, column] * vector[column]
        products[row] = total


@in_place
def _combine(rows: Array, weights: Array, total: Array) -> None:
    """The weighted sum of the rows, taken four at a time."""
    whole = len(rows) // 4 * 4
    for column in range(len(total)):
        total[column] = 0
    for row in range(0, whole, 4):
        a = weights[row]
        b = weights[row + 1]
        c = weights[row + 2]
        d = weights[row + 3]
        for column in range(len(total)):
            first_two = a * rows[row, column] + b * rows[row + 1, column]
            total[column] += first_two + c * rows[row + 2, column] + d * rows[row + 3, column]
    for row in range(whole, len(rows)):
        for column in range(len(total)):
            total[column] += weights[row] * rows[row, column]


@exact
def _logistic_slopes(scores: Array, labels: Array) -> None:
    """In place of the scores. The library's exp does not vectorise, so this is 2^k × a series."""
    for at in range(len(labels)):
        z = labels[at] * scores[at]
        if z > LARGEST_EXPONENT:
            z = LARGEST_EXPONENT
        elif z < -LARGEST_EXPONENT:
            z = -LARGEST_EXPONENT
        k = np.rint(z * _LOG2_E)
        rest = z - k * _LN2_HIGH - k * _LN2_LOW
        series = 0.0
        for coefficient in _INVERSE_FACTORIALS:
            series = series * rest + coefficient
        exponent = np.int64(np.int32(k)) + _EXPONENT_BIAS
        power = np.int64(exponent << _FRACTION_BITS).view(np.float64)
        scores[at] = labels[at] / (-1 - series * power)


@in_place
def onto_ball(points: Array, radius: float, projected: Array) -> None:
    for row in range(len(points)):
        square = 0.0
        for column in range(points.shape[1]):
            square += points[row, column] ** 2
        factor = 1.0 if square <= radius**2 else radius / np.sqrt(square)
        for column in range(points.shape[1]):
            projected[row, column] = factor * points[row, column]
