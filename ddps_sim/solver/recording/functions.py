"""How each function that a recording knows becomes operations. Any other cannot be recorded."""

import math
from functools import partial
from typing import Any

import numpy as np

from ddps_sim.problems import losses, sets, softmax, sums
from ddps_sim.solver.recording import operations
from ddps_sim.solver.recording.stand_ins import Session, Shape, StandIn, written_over
from ddps_sim.solver.recording.tape import Value, constant

Array = np.ndarray


# Entry by entry.


def _shape_of(operand: Any) -> Shape:
    return operand.shape if isinstance(operand, StandIn) else np.shape(operand)


def _common_shape(*operands: Any) -> Shape:
    return np.broadcast_shapes(*map(_shape_of, operands))


def _type_of(session: Session, *operands: Any) -> np.dtype:
    typed = [each if isinstance(each, StandIn) else session.numbers(each) for each in operands]
    return np.result_type(*(each.dtype for each in typed))


def _type_of_arithmetic(session: Session, *operands: Any) -> np.dtype:
    dtype = _type_of(session, *operands)
    if dtype.kind == "b":  # in NumPy, the sum of two truths is not 2
        session.refuse("it does arithmetic on truths alone")
    return dtype


def _by_entry(operation: int, dtype: Any, session: Session, *operands: Any) -> StandIn:
    """With no `dtype`, the result has that of the operands."""
    shape = _common_shape(*operands)
    values = tuple(session.spread(operand, shape) for operand in operands)
    return session.result(
        operation, values, shape, dtype or _type_of_arithmetic(session, *operands)
    )


def _sum_of_two(operation: int, session: Session, first: Any, second: Any) -> StandIn:
    """A term that is a multiple of something is multiplied in the same pass."""
    shape = _common_shape(first, second)
    x, a = _as_a_multiple(session.spread(first, shape))
    y, b = _as_a_multiple(session.spread(second, shape))
    dtype = _type_of_arithmetic(session, first, second)
    return session.result(operation, (x, y, a, b), shape, dtype)


def _as_a_multiple(value: Value) -> tuple[Value, ...]:
    if value.operation == operations.SCALE:
        return value.operands
    return value, constant(np.ones((1, 1)))


def _multiply(session: Session, first: Any, second: Any) -> StandIn:
    for values, factor in ((first, second), (second, first)):
        shape = _shape_of(values)
        if not _shape_of(factor):
            operands = (session.spread(values, shape), session.spread(factor, ()))
            dtype = _type_of_arithmetic(session, first, second)
            return session.result(operations.SCALE, operands, shape, dtype)
    return _by_entry(operations.MULTIPLY, None, session, first, second)


def _power(session: Session, base: Any, exponent: Any) -> StandIn:
    if isinstance(exponent, int | float) and exponent == 2:
        return _multiply(session, base, base)
    power = _by_entry(operations.POWER, float, session, base, exponent)
    power.is_exact = False
    return power


def _of_truths(operation: int, session: Session, first: Any, second: Any) -> StandIn:
    if _type_of(session, first, second).kind != "b":
        session.refuse("it uses & or | on numbers")
    return _by_entry(operation, bool, session, first, second)


def _filled_with(number: float, session: Session, values: StandIn) -> StandIn:
    table = session.spread(number, values.shape)
    return StandIn(session, table, values.shape, values.dtype).copy()


def _greater(operation: int, session: Session, first: Any, second: Any) -> StandIn:
    return _by_entry(operation, bool, session, second, first)


def _where(session: Session, condition: Any, x: Any, y: Any) -> StandIn:
    return _by_entry(operations.WHERE, _type_of(session, x, y), session, x, y, condition)


def _clip(session: Session, values: Any, min: Any = None, max: Any = None) -> Any:
    values = np.copy(values) if min is None else np.maximum(values, min)
    return values if max is None else np.minimum(values, max)


# Row by row.


def _check_rows(session: Session, values: Any, axis: Any) -> None:
    """The axis must be the last, and hold all of one agent's entries."""
    shape = _shape_of(values)
    if axis not in (-1, len(shape) - 1) or len(shape) < 2 or math.prod(shape[:-1]) != session.rows:
        session.refuse("it combines the rows of different agents")


def _sum(session: Session, values: StandIn, axis: Any = None, *, keepdims: bool = False) -> StandIn:
    _check_rows(session, values, axis)
    shape = (*values.shape[:-1], 1) if keepdims else values.shape[:-1]
    return session.result(operations.SUM, (values.value,), shape, np.result_type(values.dtype, int))


def _norm(session: Session, values: StandIn, *, axis: Any = None, keepdims: bool = False) -> Any:
    return np.sqrt(_sum(session, values * values, axis, keepdims=keepdims))


def _argsort(
    session: Session, values: StandIn, axis: Any = -1, *, kind: Any = None, stable: bool = False
) -> StandIn:
    _check_rows(session, values, axis)
    if kind != "stable" and not stable:  # ties could then fall either way
        session.refuse('it uses argsort without kind="stable"')
    return session.result(operations.ORDER, (values.value,), values.shape, int)


def _columns(session: Session, values: Any, columns: Any, axis: Any) -> Value:
    _check_rows(session, values, axis)
    if _shape_of(columns)[:-1] != _shape_of(values)[:-1] or _type_of(session, columns).kind != "i":
        session.refuse("it picks entries in a way that cannot be recorded")
    return session.spread(columns, _shape_of(columns))


def _take_along_axis(session: Session, values: Any, columns: Any, axis: Any = -1) -> StandIn:
    operands = (session.spread(values, _shape_of(values)), _columns(session, values, columns, axis))
    return session.result(operations.TAKE, operands, _shape_of(columns), _type_of(session, values))


def _put_along_axis(session: Session, target: Any, columns: Any, new: Any, axis: Any) -> None:
    places = _columns(session, target, columns, axis)
    shape = _shape_of(target)
    operands = (session.spread(target, shape), places, session.spread(new, _shape_of(columns)))
    changed = session.result(operations.PUT, operands, shape)
    changed.is_exact = all(getattr(each, "is_exact", True) for each in (target, new))
    written_over(target, changed)


# The problem's own loops.


def _use_data(session: Session, matrices: Any, vectors: Any, lengths: int) -> None:
    """Each agent must have one matrix, and in each trial one vector of a length that fits it."""
    if isinstance(matrices, StandIn) or np.ndim(matrices) != 3:
        session.refuse("it uses a matrix that is not the problem's data")
    known = session.matrices
    is_another = known is not None and known is not matrices and not np.array_equal(known, matrices)
    _check_rows(session, vectors, -1)
    if is_another or vectors.shape[-2:] != (len(matrices), lengths):
        session.refuse("it uses a matrix that is not the problem's data")
    session.matrices = session.numbers(matrices)


def _products(session: Session, vectors: StandIn, matrices: Array) -> StandIn:
    _use_data(session, matrices, vectors, _shape_of(matrices)[-1])
    shape = (*vectors.shape[:-1], matrices.shape[1])
    return session.result(operations.PRODUCTS, (vectors.value,), shape)


def _weighted_sums(session: Session, vectors: StandIn, matrices: Array) -> StandIn:
    _use_data(session, matrices, vectors, _shape_of(matrices)[-2])
    shape = (*vectors.shape[:-1], matrices.shape[2])
    return session.result(operations.WEIGHTED_SUMS, (vectors.value,), shape)


def _logistic(session: Session, points: StandIn, rows: Array, labels: Array) -> StandIn:
    _use_data(session, rows, points, rows.shape[2])
    table = labels.reshape(session.rows, -1)
    operands = (points.value, constant(table), Value(operations.GIVEN, *table.shape))
    return session.result(operations.LOGISTIC, operands, points.shape)


def _softmax(session: Session, points: StandIn, rows: Array, labels: Array) -> StandIn:
    _use_data(session, rows, points, points.shape[2])
    slopes = Value(operations.GIVEN, points.shape[2] // rows.shape[2], rows.shape[1])
    operands = (points.value, constant(labels), slopes)
    return session.result(operations.SOFTMAX, operands, points.shape)


def _project(operation: int, session: Session, points: StandIn, size: float) -> StandIn:
    _check_rows(session, points, -1)
    return session.result(operation, (points.value, session.spread(size, ())), points.shape)


FUNCTIONS: dict[Any, Any] = {
    np.add: partial(_sum_of_two, operations.ADD),
    np.subtract: partial(_sum_of_two, operations.SUBTRACT),
    np.multiply: _multiply,
    np.negative: lambda session, values: _multiply(session, values, -1),
    np.square: lambda session, values: _multiply(session, values, values),
    np.power: _power,
    np.divide: partial(_by_entry, operations.DIVIDE, float),
    np.sqrt: partial(_by_entry, operations.ROOT, float),
    np.maximum: partial(_by_entry, operations.MAXIMUM, None),
    np.minimum: partial(_by_entry, operations.MINIMUM, None),
    np.absolute: partial(_by_entry, operations.ABSOLUTE, None),
    np.sign: partial(_by_entry, operations.SIGN, None),
    np.less: partial(_by_entry, operations.LESS, bool),
    np.less_equal: partial(_by_entry, operations.LESS_OR_EQUAL, bool),
    np.greater: partial(_greater, operations.LESS),
    np.greater_equal: partial(_greater, operations.LESS_OR_EQUAL),
    np.where: _where,
    np.clip: _clip,
    np.equal: lambda session, first, second: (first <= second) & (second <= first),
    np.bitwise_and: partial(_of_truths, operations.MINIMUM),
    np.bitwise_or: partial(_of_truths, operations.MAXIMUM),
    np.zeros_like: partial(_filled_with, 0.0),
    np.ones_like: partial(_filled_with, 1.0),
    np.copy: lambda session, values: values.copy(),
    np.shape: lambda session, values: values.shape,
    np.ndim: lambda session, values: values.ndim,
    np.sum: _sum,
    np.vecdot: lambda session, first, second, axis=-1: _sum(session, first * second, axis),
    np.linalg.norm: _norm,
    np.argsort: _argsort,
    np.take_along_axis: _take_along_axis,
    np.put_along_axis: _put_along_axis,
    np.matvec: lambda session, matrices, vectors: _products(session, vectors, matrices),
    sums.products: _products,
    sums.weighted_sums: _weighted_sums,
    sums.row_sums: partial(_sum, axis=-1, keepdims=True),
    losses.logistic_gradients: _logistic,
    softmax.softmax_gradients: _softmax,
    sets.onto_ball: partial(_project, operations.BALL),
    sets.onto_simplex: partial(_project, operations.SIMPLEX),
}
