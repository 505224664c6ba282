"""Loops that Numba compiles when they are first called."""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

Loop = TypeVar("Loop", bound=Callable[..., Any])

_PLAIN: Any = {"error_model": "numpy", "forceinline": True}
_BARE = _PLAIN | {"_nrt": False}  # it counts no references to arrays, and so cannot make any
_REORDERED = {"fastmath": {"reassoc", "contract"}}


def compiled(loop: Loop) -> Loop:
    """For arithmetic. Sums may be reordered, so that they vectorise, but NaN keeps its meaning."""
    return _when_called(loop, _PLAIN | _REORDERED)


def in_place(loop: Loop) -> Loop:
    """The same, for a loop that makes no arrays. It is quicker on short rows."""
    return _when_called(loop, _BARE | _REORDERED)


def exact(loop: Loop) -> Loop:
    """For a loop that must round just as Python does, and makes no arrays."""
    return _when_called(loop, _BARE)


def inner(loop: Loop) -> Loop:
    """For a part of an `exact` loop. Python cannot call it."""
    return _when_called(loop, _BARE | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True})


def _when_called(loop: Any, options: dict[str, Any]) -> Any:
    """Numba is slow to import, and a mistake in a scenario should not have to wait for it."""

    @wraps(loop)
    def first_call(*arguments: Any) -> Any:
        return _jit(loop)(*arguments)

    loop.numba_options = first_call.numba_options = options  # type: ignore[attr-defined]
    return first_call


@cache
def _jit(loop: Any) -> Any:
    """The compiled loop takes the place of its stand-in, and so do those that it calls."""
    import numba

    from ddps_sim.core.compiled_cache import keep_on_disk

    module, options = loop.__globals__, loop.numba_options
    for name in loop.__code__.co_names:
        if inspect.isfunction(called := module.get(name)) and hasattr(called, "numba_options"):
            module[name] = _jit(inspect.unwrap(called))
    module[loop.__name__] = jitted = numba.njit(**options)(loop)
    if jitted is loop:  # NUMBA_DISABLE_JIT is set, as it is for a debugger
        return loop
    if "no_cpython_wrapper" not in options:
        return keep_on_disk(jitted, options)

    def one_version(arguments: Any, named: Any, template: Any = jitted.get_call_template) -> Any:
        """Numba would compile it anew for each constant, and each size of integer, it is given."""
        plain = map(numba.types.unliteral, arguments)
        whole = numba.types.Integer
        return template([numba.int64 if isinstance(a, whole) else a for a in plain], named)

    jitted.get_call_template = one_version
    return jitted
