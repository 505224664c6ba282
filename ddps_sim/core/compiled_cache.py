"""Keeps compiled loops on the disk.

Numba's own cache notices a change only in a loop's own file, and trusts whatever it reads back.
Here a loop is kept with a checksum of itself and of all that went into it. If that does not match,
or the disk fails, the loop is compiled again.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize


def keep_on_disk(loop: Any, options: dict[str, Any]) -> Any:
    """Give a Numba function a cache, beside its source or else in the user's cache folder."""
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written to
        if hasattr(loop, "py_func"):  # it has none if Numba is switched off
            settings = {key: sorted(v) if isinstance(v, set) else v for key, v in options.items()}
            made_from = [numba.__version__, repr(settings), _digest(loop.py_func)]
            kept = caching.FunctionCache(loop.py_func)
            name = f"{loop.__module__}.{loop.__name__}.{sys.implementation.cache_tag}"
            kept._cache_file = _Files(Path(kept.cache_path), name, "\n".join(made_from))
            kept.save_overload = _forgiving(kept.save_overload)  # type: ignore[method-assign]
            loop._cache = kept
    return loop


@cache
def _digest(function: Any) -> str:
    return hashlib.sha256("\n".join(_ingredients(function)).encode()).hexdigest()


def _ingredients(function: Any) -> Iterator[str]:
    """The text of a function's file, and everything that the function names outside itself."""
    yield _text(function.__code__.co_filename)
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if hasattr(value, "py_func"):
            yield _digest(value.py_func)
        elif inspect.ismodule(value):
            constants = {key: vars(value).get(key) for key in function.__code__.co_names}
            yield repr({key: v for key, v in constants.items() if not callable(v)})
            yield getattr(value, "__version__", "")
        else:
            yield repr(getattr(value, "_fields", value))


@cache
def _text(file: str) -> str:
    return Path(file).read_text("utf-8")


def _forgiving(save: Any) -> Any:
    def try_to_save(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            save(*arguments)

    return try_to_save


class _Files:
    """One file for each set of argument types that a loop was compiled for."""

    def __init__(self, folder: Path, name: str, made_from: str) -> None:
        self._folder, self._name, self._made_from = folder, name, made_from

    def _path(self, key: Any) -> Path:
        types_and_processor = hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:12]
        return self._folder / f"{self._name}.{types_and_processor}.nbc"

    def _checksum(self, key: Any, code: bytes) -> bytes:
        fields = list(map(_field_names, key[0]))
        return hashlib.sha256(repr((self._made_from, key, fields)).encode() + code).digest()

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError):
            stored = self._path(key).read_bytes()
            if stored[:32] == self._checksum(key, stored[32:]):
                return pickle.loads(stored[32:])
        _announce()
        return None

    def save(self, key: Any, compiled: Any) -> None:
        code, path = serialize.dumps(compiled), self._path(key)
        draft = path.with_suffix(f".{os.getpid()}")
        try:
            draft.write_bytes(self._checksum(key, code) + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _field_names(kind: Any) -> Any:
    """The type of a named tuple does not show them."""
    return [getattr(kind, "fields", None), *map(_field_names, getattr(kind, "types", ()))]


@cache
def _announce() -> None:
    print("Compiling the inner loops, which are kept for next time.", file=sys.stderr)
