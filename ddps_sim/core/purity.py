"""What lets a part be recorded: its promise to be pure, and functions that a recording knows."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from ddps_sim.core.errors import InputError

SomeClass = TypeVar("SomeClass", bound=type)
Function = TypeVar("Function", bound=Callable[..., Any])
_MARK = "__ddps_sim_pure__"


def pure(part: SomeClass) -> SomeClass:
    """Promise that a class's methods have no effect but their result, so that they may be recorded
    once and played in a compiled loop. A subclass does not inherit the promise."""
    if not isinstance(part, type):
        raise InputError("@ddps_sim.pure is for a whole class", "Put it above the word class.")
    setattr(part, _MARK, True)
    return part


def is_pure(part: object) -> bool:
    return _MARK in vars(type(part))


class Unrecordable(Exception):
    """Its text says why a run cannot be played from a recording."""


class Recorded:
    """The base of what stands in for an array while a rule is recorded."""


def recordable(function: Function) -> Function:
    """For a function of ours that a recording takes as one instruction, as it does NumPy's."""

    @wraps(function)
    def dispatch(values: Any, *settings: Any) -> Any:
        if not isinstance(values, Recorded):
            return function(values, *settings)
        stand_in: Any = values
        return stand_in.__array_function__(dispatch, (), (values, *settings), {})

    return dispatch  # type: ignore[return-value]


def floats(values: Any) -> Any:
    """In the form that compiled loops take. A stand-in has that form already."""
    return values if isinstance(values, Recorded) else np.ascontiguousarray(values, float)
