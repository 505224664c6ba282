"""The loops of a gradient and of a projection.

Each table has a row for each agent, and trials lie one below another. `matrices` is the agents'
data: [agent, row, column].
"""

import math

import numpy as np

from ddps_sim.core.compiled import exact, in_place

Array = np.ndarray
# Agents are taken in groups that have about this many scores or, if that is more, this much data.
SCORES_AT_ONCE = 64
NUMBERS_AT_ONCE = 4000
FEW_COLUMNS = 4  # with no more, a loop along a row is over before it gets going
ROWS_AT_ONCE = 5  # in a pass along the columns, which the loops write out
LARGEST_EXPONENT = 700.0  # exp of more would overflow

# exp(z) = 2^k × exp(z − k ln 2), and the second factor is a short series.
_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238  # ln 2 in two parts, so that k times the first is exact
_LN2_LOW = 1.9082149292705877e-10
_SERIES_DEGREE = 13
_INVERSE_FACTORIALS = tuple(1 / math.factorial(n) for n in range(_SERIES_DEGREE, -1, -1))
_EXPONENT_BIAS = 1023  # a float holds 2^k as k plus this
_FRACTION_BITS = 52  # with this many bits to the right of it


@exact
def row_sums(values: Array, sums: Array) -> None:
    for row in range(len(values)):
        total = 0.0
        for column in range(values.shape[1]):
            total += values[row, column]
        sums[row, 0] = total


@in_place
def products(matrices: Array, vectors: Array, results: Array) -> None:
    """Each agent's matrix times its vector."""
    agents = len(matrices)
    for agent in range(agents):
        for at in range(agent, len(vectors), agents):
            _dot(matrices[agent], vectors[at], results[at])


@in_place
def weighted_sums(matrices: Array, weights: Array, results: Array) -> None:
    """The way back: each agent's vector times its matrix."""
    agents = len(matrices)
    for agent in range(agents):
        for at in range(agent, len(weights), agents):
            _combine(matrices[agent], weights[at], results[at])


@in_place
def logistic_gradients(
    matrices: Array, labels: Array, points: Array, slopes: Array, gradients: Array
) -> None:
    """Scores, slopes and sums for a few agents at a time, so that their rows are read only once.

    `labels` has all the trials of one agent before the next, and `slopes` is room of that shape.
    """
    agents, rows, columns = matrices.shape
    trials = len(points) // agents
    group = max(1, SCORES_AT_ONCE // (trials * rows), NUMBERS_AT_ONCE // (trials * rows * columns))
    for first in range(0, agents, group):
        last = min(first + group, agents)
        for agent in range(first, last):
            for trial in range(trials):
                scores = slopes[(agent - first) * trials + trial]
                _dot(matrices[agent], points[trial * agents + agent], scores)
        own_labels = labels[first * trials : last * trials]
        _logistic_slopes(slopes.reshape(slopes.size), own_labels.reshape(own_labels.size))
        for agent in range(first, last):
            for trial in range(trials):
                weights = slopes[(agent - first) * trials + trial]
                _combine(matrices[agent], weights, gradients[trial * agents + agent])


@in_place
def softmax_gradients(
    matrices: Array, labels: Array, points: Array, slopes: Array, gradients: Array
) -> None:
    """`labels` is [agent, row], and `slopes` is room for [class, row]."""
    agents, _, columns = matrices.shape
    for at in range(len(points)):
        own = matrices[at % agents]
        for each in range(len(slopes)):
            _dot(own, points[at, each * columns : (each + 1) * columns], slopes[each])
        _softmax_slopes(slopes, labels[at % agents])
        for each in range(len(slopes)):
            _combine(own, slopes[each], gradients[at, each * columns : (each + 1) * columns])


@in_place
def _softmax_slopes(scores: Array, labels: Array) -> None:
    """In place of the scores: each class's probability, less 1 for the row's own class."""
    classes, rows = scores.shape
    for row in range(rows):
        highest = -np.inf
        for each in range(classes):
            highest = max(highest, scores[each, row])
        total = 0.0
        for each in range(classes):
            scores[each, row] = math.exp(scores[each, row] - highest)
            total += scores[each, row]
        for each in range(classes):
            scores[each, row] = scores[each, row] / total - (labels[row] == each)


@in_place
def _dot(rows: Array, vector: Array, products: Array) -> None:
    """Each row times the vector."""
    if len(vector) <= FEW_COLUMNS:
        for row in range(len(rows)):
            total = 0.0
            for column in range(FEW_COLUMNS):
                if column < len(vector):
                    total += rows[row, column] * vector[column]
            products[row] = total
        return
    last = len(rows) - 1
    for first in range(0, len(rows), ROWS_AT_ONCE):
        second = min(first + 1, last)  # past the end, the last row is done again
        third = min(first + 2, last)
        fourth = min(first + 3, last)
        fifth = min(first + 4, last)
        a = b = c = d = e = 0.0
        for column in range(len(vector)):
            a += rows[first, column] * vector[column]
            b += rows[second, column] * vector[column]
            c += rows[third, column] * vector[column]
            d += rows[fourth, column] * vector[column]
            e += rows[fifth, column] * vector[column]
        products[first] = a
        products[second] = b
        products[third] = c
        products[fourth] = d
        products[fifth] = e


@in_place
def _combine(rows: Array, weights: Array, total: Array) -> None:
    """The weighted sum of the rows."""
    if len(total) <= FEW_COLUMNS:
        for column in range(len(total)):
            own = 0.0
            for row in range(len(rows)):
                own += weights[row] * rows[row, column]
            total[column] = own
        return
    whole = len(rows) // ROWS_AT_ONCE * ROWS_AT_ONCE
    for column in range(len(total)):
        total[column] = 0
    for row in range(0, whole, ROWS_AT_ONCE):
        a = weights[row]
        b = weights[row + 1]
        c = weights[row + 2]
        d = weights[row + 3]
        e = weights[row + 4]
        for column in range(len(total)):
            first_two = a * rows[row, column] + b * rows[row + 1, column]
            next_two = c * rows[row + 2, column] + d * rows[row + 3, column]
            total[column] += first_two + next_two + e * rows[row + 4, column]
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


@exact
def onto_simplex(points: Array, total: float, projected: Array) -> None:
    """Lower each row by the one threshold that leaves its positive part summing to `total`.

    Michelot's method finds it by leaving out the entries below it, until no more are.
    """
    width = points.shape[1]
    for row in range(len(points)):
        threshold = -np.inf
        before = width + 1
        while True:
            count = 0
            above = 0.0
            for column in range(width):
                if not points[row, column] <= threshold:  # so that a NaN is passed on
                    count += 1
                    above += points[row, column]
            if count == 0 or count >= before:
                break
            threshold = (above - total) / count
            before = count
        for column in range(width):
            lowered = points[row, column] - threshold
            projected[row, column] = 0.0 if lowered < 0 else lowered
