"""Hashes of the code that results depend on, so that results of different code are never mixed."""

import ast
import contextlib
import hashlib
import sys
from collections.abc import Iterable, Iterator
from importlib.util import find_spec, resolve_name
from pathlib import Path

from ddps_sim.core.hooks import is_built_in
from ddps_sim.core.parts import Part

PACKAGE = "ddps_sim"
DIGEST_LENGTH = 16  # hexadecimal digits


def plugin_modules(parts: Iterable[Part]) -> set[str]:
    classes = {base for part in parts for base in type(part).__mro__}
    return {base.__module__ for base in classes if issubclass(base, Part) and not is_built_in(base)}


def imported_by(plugins: Iterable[str]) -> list[str]:
    """The modules that these import, and so on through every one that is the user's own."""
    found: set[str] = set()
    files = {name: getattr(sys.modules.get(name), "__file__", None) for name in plugins}
    waiting = [(name, Path(file)) for name, file in files.items() if file]
    for importer, file in waiting:
        for name in _imports(importer, file):
            package = name.partition(".")[0]
            if name in found or package == PACKAGE or package in sys.stdlib_module_names:
                continue
            source = _source(name)
            if source and not _is_installed(source):
                found.add(name)
                waiting.append((name, source))
    return sorted(found)


def _is_installed(source: Path) -> bool:
    return "site-packages" in source.parts or "dist-packages" in source.parts


def _imports(importer: str, file: Path) -> Iterator[str]:
    """From the text, since `from constants import RATE` leaves no trace of its module."""
    package = importer if file.stem == "__init__" else importer.rpartition(".")[0]
    with contextlib.suppress(OSError, SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                dots = "." * node.level
                module = resolve_name(dots + (node.module or ""), package)
                yield module
                yield from (f"{module}.{alias.name}" for alias in node.names)


def _source(module: str) -> Path | None:
    try:
        spec = find_spec(module)
    except (ImportError, ValueError, AttributeError):  # `from a import b`, where b is no module
        return None
    return Path(spec.origin) if spec and spec.has_location and spec.origin else None


def code_digest(module: str) -> str:
    """Of its file as that is now, or of every file if it is this package."""
    source = _source(module)
    files = [source] if source else []
    if module == PACKAGE:
        files = sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix)
    text = b"".join(file.read_bytes() for file in files).replace(b"\r\n", b"\n")
    return hashlib.sha256(text).hexdigest()[:DIGEST_LENGTH]


_loaded: dict[str, str] = {}


def loaded_digest(module: str) -> str:
    """As this process first saw it. Python does not load a module again when its file changes."""
    if module not in _loaded:
        _loaded[module] = code_digest(module)
    return _loaded[module]
