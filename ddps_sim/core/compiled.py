"""Loops that Numba compiles when they are first called."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

Loop = TypeVar("Loop", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: Any = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "forceinline": True}


def compiled(loop: Loop) -> Loop:
    """Mark a function for Numba. At its first call, the compiled loop takes its place.

    Numba is slow to import, and a mistake in a scenario should not have to wait for it.
    """

    @wraps(loop)
    def first_call(*arguments: Any) -> Any:
        return _jit(loop)(*arguments)

    return cast(Loop, first_call)


@cache
def _jit(loop: Any) -> Any:
    import numba

    from ddps_sim.core.compiled_cache import keep_on_disk

    module, stand_in = loop.__globals__, cast(Any, compiled(loop)).__code__
    for name in loop.__code__.co_names:  # the loops that it calls
        if getattr(module.get(name), "__code__", None) is stand_in:
            module[name] = _jit(module[name].__wrapped__)
    module[loop.__name__] = keep_on_disk(numba.njit(**_OPTIONS)(loop), _OPTIONS)
    return module[loop.__name__]
