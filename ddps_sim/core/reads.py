"""Which attributes a plugin's own code reads. It goes by the bytecode, so it needs no source."""

import dis
import inspect
import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property, partialmethod
from types import CodeType, FunctionType
from typing import Any, NamedTuple

_LOADS_AN_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_LOADS_A_VARIABLE = ("LOAD_FAST", "LOAD_DEREF", "STORE_FAST_LOAD_FAST")


class Read(NamedTuple):
    """One place where code reads an attribute, as in `variable.attribute`."""

    function: str
    variable: str | None  # None unless it is one of the function's arguments or local variables
    attribute: str


def reads_of(members: Iterable[Any]) -> set[Read]:
    """Those of some methods, and of the functions in the same file that the methods use."""
    functions = [function for member in members for function in _functions_in(member)]
    reads: set[Read] = set()
    for function in functions:  # the list grows as more are found
        for code in _with_nested(function.__code__):
            reads.update(_reads_in(code, function.__name__))
            for name in code.co_names:
                used = function.__globals__.get(name)
                is_beside = inspect.isfunction(used) and used.__module__ == function.__module__
                if is_beside and used not in functions:
                    functions += _functions_in(used)
    return reads


def _functions_in(member: Any) -> list[FunctionType]:
    """The code behind a method, a property or a decorated function."""
    if isinstance(member, property):
        return _functions_in(member.fget)
    if isinstance(member, cached_property | partialmethod):
        return _functions_in(member.func)
    if isinstance(member, staticmethod | classmethod):
        return _functions_in(member.__func__)
    if not inspect.isfunction(member):
        return []
    return [member, *_functions_in(getattr(member, "__wrapped__", None))]


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _reads_in(code: CodeType, function: str) -> Iterator[Read]:
    steps = (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for before, step in itertools.pairwise(steps):
        if step.opname not in _LOADS_AN_ATTRIBUTE:
            continue
        variable = before.argval if before.opname.startswith(_LOADS_A_VARIABLE) else None
        if isinstance(variable, tuple):  # newer Pythons load two variables in one step
            variable = variable[-1]
        yield Read(function, variable, step.argval)
