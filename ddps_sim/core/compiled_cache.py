"""Where Numba keeps a compiled loop.

Numba's cache notices a change only in a loop's own file. So each loop gets a folder that is named
by a hash of all that went into it, and a loop that has changed finds an empty one.
"""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

DIGEST_LENGTH = 16  # hexadecimal digits in a folder's name


def folder_for(loop: Any) -> Path:
    """In the first place that can be written to."""
    source = Path(loop.__code__.co_filename)
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    places: Any = (os.environ.get("NUMBA_CACHE_DIR"), source.parent / "__pycache__", users_cache)
    for place in filter(None, places):
        parent = Path(place, "ddps-sim-loops")
        try:
            parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent).close()
            return parent / f"{loop.__name__}-{_digest(loop)}"
        except OSError:
            continue
    raise OSError("no folder can be written to")


@cache
def _digest(loop: Any) -> str:
    return hashlib.sha256("\n".join(_ingredients(loop)).encode()).hexdigest()[:DIGEST_LENGTH]


def _ingredients(loop: Any) -> Iterator[str]:
    """Its options, the text of its file, and everything that it names outside itself."""
    options = loop.numba_options.items()
    yield repr([(key, sorted(v) if isinstance(v, set) else v) for key, v in options])
    yield _text(loop.__code__.co_filename)
    for value in loop.__globals__.values():
        if inspect.isclass(value) and hasattr(value, "_fields"):  # a named tuple that it may take
            yield _text(inspect.getfile(value))
    names = loop.__code__.co_names
    for value in map(loop.__globals__.get, names):
        called = getattr(value, "__wrapped__", None)
        if hasattr(called, "numba_options"):
            yield _digest(called)
        elif inspect.ismodule(value):
            constants = {name: vars(value).get(name) for name in (*names, "__version__")}
            yield repr({name: v for name, v in constants.items() if not callable(v)})
        else:
            yield repr(value)


@cache
def _text(file: str) -> str:
    return Path(file).read_text("utf-8")
