"""What a rule is given in place of arrays while it is recorded. Each notes what is done to it.

A stand-in is a single number, or has the same number of entries for each agent. Whatever would mix
the agents' rows, or needs the numbers themselves, cannot be recorded.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ddps_sim.core.purity import Recorded, Unrecordable
from ddps_sim.solver.recording import operations
from ddps_sim.solver.recording.tape import Value, constant

Array = np.ndarray
Shape = tuple[int, ...]
# The tape may round the first of these otherwise than NumPy, and the second would magnify that.
ROUNDED_OTHERWISE = (np.sum, np.vecdot, np.linalg.norm, np.matvec)
JUMPING = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.sign, np.argsort)


@dataclass
class Session:
    """What the stand-ins of one recording share."""

    rows: int  # one for each agent of each trial
    functions: dict[Any, Callable[..., Any]]  # how to record each function that is known
    matrices: Array | None = None  # the problem's data, once it has been used
    is_projecting: bool = False  # a projection has no jumps, whatever it is made of
    refusals: list[str] = field(default_factory=list)

    def refuse(self, why: str) -> NoReturn:
        """It is noted too, in case the rule catches the exception."""
        self.refusals.append(why)
        raise Unrecordable(why)

    def table_for(self, shape: Shape) -> tuple[int, int]:
        """The rows and the width of a value of that shape."""
        if not shape:
            return 1, 1
        if self.rows not in np.cumprod(shape) or 0 in shape:
            self.refuse("it makes an array that has no row for each agent")
        return self.rows, math.prod(shape) // self.rows

    def result(
        self, operation: int, operands: tuple[Value, ...], shape: Shape, dtype: Any = float
    ) -> "StandIn":
        return StandIn(self, Value(operation, *self.table_for(shape), operands), shape, dtype)

    def spread(self, operand: Any, shape: Shape) -> Value:
        """An array, a number or a stand-in, as NumPy would broadcast it to that shape."""
        if not isinstance(operand, StandIn):
            table = np.broadcast_to(self.numbers(operand), shape)
            return constant(table.reshape(self.table_for(shape)))
        if operand.shape == shape:
            return operand.value
        is_a_column = operand.shape == (*shape[:-1], 1) and operand.size == self.rows
        if operand.shape and not is_a_column:
            self.refuse("it combines the rows of different agents")
        return Value(operations.SPREAD, *self.table_for(shape), (operand.value,))

    def numbers(self, operand: Any) -> Array:
        array = np.asarray(operand)
        if array.dtype != float and array.dtype.kind not in "biu":
            self.refuse(f"it uses numbers of the type {array.dtype}")
        return array


class StandIn(Recorded, NDArrayOperatorsMixin):
    """Has the shape of an array, and the value that will fill it."""

    def __init__(self, session: Session, value: Value, shape: Shape, dtype: Any = float) -> None:
        self.session = session
        self.value = value
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.may_be_written = value.operation != operations.GIVEN
        self.is_exact = True  # whether the tape is sure to give the very number that NumPy does

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **named: Any) -> Any:
        (target,) = named.pop("out", [None])
        if method != "__call__":
            function = getattr(function, method)
        answer = self.__array_function__(function, (), arguments, named)
        if target is None or (target is self and not self.shape):  # a number is never changed
            return answer
        return written_over(target, answer)

    def __array_function__(self, function: Any, types: Any, arguments: Any, named: Any) -> Any:
        session = self.session
        name = getattr(function, "__name__", function)
        if function not in session.functions:
            session.refuse(f"it uses {name}, which cannot be recorded")
        given = [*arguments, *named.values()]
        is_exact = all(each.is_exact for each in given if isinstance(each, StandIn))
        if function in JUMPING and not (is_exact or session.is_projecting):
            session.refuse("it compares a sum or a power, where rounding could tip the answer")
        try:
            answer = session.functions[function](session, *arguments, **named)
        except TypeError:
            session.refuse(f"it uses {name} in a way that cannot be recorded")
        if isinstance(answer, StandIn):
            answer.is_exact &= is_exact and function not in ROUNDED_OTHERWISE
        return answer

    def __getitem__(self, index: Any) -> "StandIn":
        """The same index on the entries' places shows which of them it picks."""
        session = self.session
        places = np.arange(self.size).reshape(self.shape)[index]
        rows, columns = np.divmod(places.reshape(session.table_for(places.shape)), self.value.width)
        if not places.shape or (rows != np.arange(len(rows))[:, None]).any():
            session.refuse("it combines the rows of different agents")
        if np.array_equal(places.ravel(), np.arange(self.size)):
            return self.reshape(places.shape)
        self.may_be_written = False
        operands = (self.value, constant(columns))
        taken = session.result(operations.TAKE, operands, places.shape, self.dtype)
        taken.may_be_written = False
        taken.is_exact = self.is_exact
        return taken

    def reshape(self, *sizes: Any) -> "StandIn":
        shape = np.broadcast_to(False, self.shape).reshape(*sizes).shape
        if self.session.table_for(shape) != (self.value.rows, self.value.width):
            self.session.refuse("it combines the rows of different agents")
        view = self.copy()
        view.shape = shape
        self.may_be_written = view.may_be_written = False  # the other would have to change too
        return view

    def copy(self) -> "StandIn":
        copied = StandIn(self.session, self.value, self.shape, self.dtype)
        copied.may_be_written = True
        copied.is_exact = self.is_exact
        return copied

    def astype(self, dtype: Any) -> "StandIn":
        if np.dtype(dtype) != float:
            self.session.refuse(f"it uses numbers of the type {np.dtype(dtype)}")
        converted = self.copy()
        converted.dtype = np.dtype(float)
        return converted

    def argsort(self, *arguments: Any, **named: Any) -> Any:
        return np.argsort(self, *arguments, **named)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return np.clip(self, min, max)

    def sum(self, *arguments: Any, **named: Any) -> Any:
        return np.sum(self, *arguments, **named)

    def _needs_its_numbers(self, *arguments: Any, **named: Any) -> NoReturn:
        self.session.refuse("it needs the numbers themselves, as a branch on a value does")

    __bool__ = __float__ = __int__ = __index__ = __array__ = __iter__ = _needs_its_numbers

    def __setitem__(self, index: Any, values: Any) -> NoReturn:
        self.session.refuse("it changes an array in place")

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):  # Python and NumPy look for these, and can do without
            raise AttributeError(name)
        self.session.refuse(f"it uses {name}, which cannot be recorded")


def written_over(target: Any, new: StandIn) -> StandIn:
    """Only an array that the rule has just made, and of which it has no view, can be changed."""
    is_its_own = isinstance(target, StandIn) and target.may_be_written
    if not (is_its_own and (target.shape, target.dtype) == (new.shape, new.dtype)):
        new.session.refuse("it changes an array in place")
    target.value = new.value
    target.is_exact = new.is_exact
    return target
