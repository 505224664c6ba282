"""Loops that Numba compiles when they are first called, and keeps on the disk."""

import sys
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

Loop = TypeVar("Loop", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: Any = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "forceinline": True}


def compiled(loop: Loop) -> Loop:
    """Call it by its name in its own module, where the compiled loop takes this one's place.

    Numba is slow to import, and a mistake in a scenario should not have to wait for it.
    """

    @wraps(loop)
    def first_call(*arguments: Any) -> Any:
        module = loop.__globals__
        for name, item in list(module.items()):  # all of them, since they call each other
            if getattr(item, "__code__", None) is cast(Any, first_call).__code__:
                module[name] = _jit(item.__wrapped__)
        return module[loop.__name__](*arguments)

    return cast(Loop, first_call)


def _jit(loop: Callable[..., Any]) -> Any:
    njit = _numba().njit
    try:  # beside the source or, if that is read-only, in the user's cache
        return njit(cache=True, **_OPTIONS)(loop)
    except RuntimeError:  # no folder can be written to
        return njit(**_OPTIONS)(loop)


@cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, started: Any) -> None:
            ours = started.data["dispatcher"].py_func.__module__.startswith("ddps_sim.")
            if ours and not self.said:
                self.said = True
                print("Compiling the inner loops, which are kept for next time.", file=sys.stderr)

        def on_end(self, ended: Any) -> None: ...

    event.register("numba:compile", Announcer())
    return numba
