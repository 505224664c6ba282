"""Loops that Numba compiles when they are first called.

Numba is slow to import, and a mistake in a scenario should not have to wait for it.
"""

import shutil
import sys
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from types import FunctionType
from typing import Any, TypeVar

from ddps_sim.core.compiled_cache import folder_for

Loop = TypeVar("Loop", bound=Callable[..., Any])

_PLAIN: Any = {"error_model": "numpy", "forceinline": True}
_INLINED: Any = {"inline": "always"}
_LOW_LEVEL: Any = {}
_REORDERED = {"fastmath": {"reassoc", "contract"}}
# Counting no references to arrays makes loops over short rows several times as quick. Numba has no
# public option for that, so a loop is compiled without this one if Numba should ever refuse it.
_UNCOUNTED = {"_nrt": False}
_NO_ADDRESS = {"no_cfunc_wrapper": True}  # nor for this one


def compiled(loop: Loop) -> Loop:
    """For arithmetic. Sums may be reordered, so that they vectorise, but NaN keeps its meaning."""
    return _when_called(loop, _PLAIN | _REORDERED)


def in_place(loop: Loop) -> Loop:
    """The same, for a loop that makes no arrays. It is quicker on short rows."""
    return _when_called(loop, _PLAIN | _REORDERED | _UNCOUNTED)


def exact(loop: Loop) -> Loop:
    """For a loop that must round just as Python does, and makes no arrays."""
    return _when_called(loop, _PLAIN | _UNCOUNTED)


def never_by_address(loop: Loop) -> Loop:
    """On top of one of those, for a loop with many arguments, which then compiles sooner."""
    vars(loop)["__wrapped__"].numba_options |= _NO_ADDRESS
    return loop


def inlined(part: Loop) -> Loop:
    """For a part that becomes a piece of its caller, and so may give back a view of an array."""
    return _when_called(part, _INLINED)


def low_level(definition: Any) -> Any:
    """For what Numba calls an intrinsic: a part that writes its own machine instructions."""
    return _when_called(definition, _LOW_LEVEL)


def _when_called(loop: Any, options: dict[str, Any]) -> Any:
    loop.numba_options = options
    return LazyLoop(loop)


class LazyLoop:
    """Stands for a loop, and has it compiled when it is first needed."""

    def __init__(self, loop: Any) -> None:
        update_wrapper(self, loop)
        self._loop = loop
        self._ready: Any = None
        self.failures = 0  # of the ways to compile it

    def __call__(self, *arguments: Any) -> Any:
        if self._ready:
            try:
                return self._ready(*arguments)
            except Exception as error:
                self._give_up_this_way(error)
        return self.use(lambda ready: ready(*arguments))

    def use(self, action: Callable[[Any], Any]) -> Any:
        """Do something with Numba's form of it."""
        while True:
            try:
                self._ready = self._ready or _WAYS[self.failures](self._loop)
                return action(self._ready)
            except Exception as error:
                self._give_up_this_way(error)

    def _give_up_this_way(self, error: Exception) -> None:
        """A compiled loop checks nothing, so its error came before it began to run."""
        was_last_way = self.failures + 1 == len(_WAYS)
        if isinstance(error, MemoryError) or self._ready is self._loop or was_last_way:
            raise error
        self.failures += 1
        self._ready = None


def is_compiling() -> bool:
    """Numba can be switched off, as it is for a debugger."""
    import numba

    settings: Any = numba.config
    return not settings.DISABLE_JIT


def _from_the_cache(loop: Any) -> Any:
    import numba

    settings: Any = numba.config
    if not is_compiling():
        return loop
    folder = folder_for(loop)
    if not any(folder.glob("*/*")):
        _announce()
    # Numba reads this setting, which is NUMBA_CACHE_DIR, while it sets a function's cache up.
    usual = settings.CACHE_DIR
    settings.CACHE_DIR = str(folder)
    try:
        return numba.njit(cache=True, **_options(loop, tuned=True))(_linked(loop, tuned=True))
    finally:
        settings.CACHE_DIR = usual


def _into_an_empty_cache(loop: Any) -> Any:
    shutil.rmtree(folder_for(loop), ignore_errors=True)
    return _from_the_cache(loop)


def _without_a_cache(loop: Any, tuned: bool = True) -> Any:
    import numba

    return numba.njit(**_options(loop, tuned))(_linked(loop, tuned))


# Each is tried if the one before it fails, as with a damaged cache, a full disk or a newer Numba.
_WAYS: tuple[Callable[[Any], Any], ...] = (
    _from_the_cache,
    _into_an_empty_cache,
    _without_a_cache,
    partial(_without_a_cache, tuned=False),
)


def _options(loop: Any, tuned: bool) -> dict[str, Any]:
    options = loop.numba_options.items()
    return {key: value for key, value in options if tuned or key not in _UNCOUNTED | _NO_ADDRESS}


def _linked(loop: Any, tuned: bool) -> FunctionType:
    """A copy of a loop that calls the other loops themselves, and not their stand-ins."""
    names = dict(loop.__globals__)
    for name in loop.__code__.co_names:
        called = getattr(names.get(name), "__wrapped__", None)
        if hasattr(called, "numba_options"):
            names[name] = _as_a_part(called, tuned)
    return FunctionType(loop.__code__, names, loop.__name__, loop.__defaults__)


@cache
def _as_a_part(loop: Any, tuned: bool) -> Any:
    from numba import njit
    from numba.extending import intrinsic, register_jitable

    if loop.numba_options is _LOW_LEVEL:
        return intrinsic(loop)
    if loop.numba_options is _INLINED:
        return njit(**_INLINED)(_linked(loop, tuned))
    return register_jitable(**_options(loop, tuned))(_linked(loop, tuned))


@cache
def _announce() -> None:
    print("Compiling the inner loops, which are kept for next time.", file=sys.stderr)
