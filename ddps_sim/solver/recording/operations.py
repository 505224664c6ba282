"""The operations that a tape can hold, and the loops of those that are plain arithmetic.

Each rounds just as NumPy does, apart from the order of a row's sum.
"""

import numpy as np

from ddps_sim.core.compiled import exact
from ddps_sim.problems.kernels import row_sums

Array = np.ndarray

# These take no instruction: their register is filled from outside.
GIVEN = 0
# These work entry by entry.
ADD, SUBTRACT, SCALE, MULTIPLY, DIVIDE, POWER, MAXIMUM, MINIMUM = range(1, 9)
LESS, LESS_OR_EQUAL, ABSOLUTE, SIGN, ROOT, WHERE = range(9, 15)
# These work row by row.
SPREAD, SUM, TAKE, PUT, ORDER = range(15, 20)
# These are the problem's own loops.
PRODUCTS, WEIGHTED_SUMS, LOGISTIC, SOFTMAX, BALL, SIMPLEX = range(20, 26)
# And these are the solver's.
STEP, ROUND, MIX, RENEW, LOWEST, MEASURE = range(26, 32)
COUNT = 32
BY_ENTRY = range(ADD, SPREAD)
BY_ROW = range(SPREAD, PRODUCTS)

GAP_FACTOR = 3  # between the gaps of Shell's sort


@exact
def by_entry(operation: int, x: Array, y: Array, a: Array, b: Array, result: Array) -> None:
    """All are flat. A sum is a·x + b·y with two single numbers, so that it takes one pass."""
    entries = range(len(result))
    if operation in (ADD, SUBTRACT):
        of_x = a[0]
        of_y = b[0] if operation == ADD else -b[0]
        for at in entries:
            result[at] = of_x * x[at] + of_y * y[at]
    elif operation == SCALE:
        factor = y[0]
        for at in entries:
            result[at] = factor * x[at]
    elif operation == MULTIPLY:
        for at in entries:
            result[at] = x[at] * y[at]
    elif operation == DIVIDE:
        for at in entries:
            result[at] = x[at] / y[at]
    elif operation in (MAXIMUM, MINIMUM):
        direction = 1.0 if operation == MAXIMUM else -1.0
        for at in entries:
            takes_y = (direction * y[at] > direction * x[at]) | (y[at] != y[at])  # or is NaN
            result[at] = y[at] if takes_y else x[at]
    else:
        for at in entries:
            result[at] = _one_entry(operation, x[at], y[at], a[at])


@exact
def _one_entry(operation: int, x: float, y: float, condition: float) -> float:
    """The rarer operations share one loop, since each loop takes time to compile."""
    if operation == LESS:
        return 1.0 * (x < y)
    if operation == LESS_OR_EQUAL:
        return 1.0 * (x <= y)
    if operation == ABSOLUTE:
        return abs(x)
    if operation == SIGN:
        return 1.0 * (x > 0) - (x < 0) if x == x else x
    if operation == ROOT:
        return np.sqrt(x)
    if operation == POWER:
        return x**y
    return x if condition else y


@exact
def by_row(operation: int, x: Array, columns: Array, new: Array, result: Array) -> None:
    """All are [row, column]. `columns` holds the numbers of columns, to take or to put."""
    width = x.shape[1]
    for row in range(len(result)):
        if operation == SPREAD:  # a column, or a single number
            number = x[row if len(x) > 1 else 0, 0]
            for column in range(result.shape[1]):
                result[row, column] = number
        elif operation == SUM:
            row_sums(x[row : row + 1], result[row : row + 1])
        elif operation == TAKE:
            for at in range(columns.shape[1]):
                result[row, at] = x[row, _inside(columns[row, at], width)]
        elif operation == PUT:
            for column in range(width):
                result[row, column] = x[row, column]
            for at in range(columns.shape[1]):
                result[row, _inside(columns[row, at], width)] = new[row, at]
        else:
            _order(x[row], result[row])


@exact
def _inside(column: float, width: int) -> int:
    """A negative number counts from the end. Nothing else here checks its bounds."""
    return max(0, min(int(column) + width * (column < 0), width - 1))


@exact
def _order(values: Array, order: Array) -> None:
    """A stable argsort, by Shell's method, which needs no room of its own."""
    for at in range(len(order)):
        order[at] = at
    gap = len(order)
    while gap > 1:
        gap = (gap + 1) // GAP_FACTOR
        for start in range(gap, len(order)):
            moved = order[start]
            value = values[int(moved)]
            at = start
            while at >= gap:
                other = values[int(order[at - gap])]
                tied = other == value or (np.isnan(other) and np.isnan(value))
                is_less = other < value or np.isnan(value)  # as in NumPy, a NaN comes last
                if order[at - gap] < moved if tied else is_less:
                    break
                order[at] = order[at - gap]
                at -= gap
            order[at] = moved
