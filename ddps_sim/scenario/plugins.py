"""Gathers every kind: the built-in ones, installed entry points, files and classes."""

import hashlib
import inspect
import os
import shlex
import sys
import traceback
import types
from collections.abc import Iterable, Iterator
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from ddps_sim.algorithms import (
    admm,
    choco,
    dagp,
    ddps,
    dextra,
    dps,
    dual_averaging,
    exact_diffusion,
    extra,
    frost,
    nesterov,
    push_diging,
    push_pull,
    push_saga,
    subgradient_push,
    trimmed_mean,
    wbsd,
)
from ddps_sim.algorithms.base import Algorithm
from ddps_sim.core.catalog import Catalog
from ddps_sim.core.errors import InputError, located
from ddps_sim.core.hooks import hooks_of, is_built_in
from ddps_sim.core.parts import Part, plain_word
from ddps_sim.faults import agents, delays, losses, payloads, replay
from ddps_sim.faults.base import AgentFault, LinkFault, PayloadFault
from ddps_sim.files.text import find, read_text
from ddps_sim.problems import functions, moving, sets, shapes, softmax
from ddps_sim.problems import losses as problems
from ddps_sim.problems.base import BaseProblem
from ddps_sim.problems.models import mlp, pytorch
from ddps_sim.scenario.plugin_checks import check_class

ENTRY_POINTS = "ddps_sim.plugins"
DIGEST_LENGTH = 16  # hexadecimal digits in the name of a plugin file's module
FAMILIES: dict[str, Any] = {
    "fault": LinkFault | AgentFault | PayloadFault,
    "algorithm": Algorithm,
    "problem": BaseProblem,
    "set": sets.ConvexSet,
}
BUILT_IN = (
    *(losses, delays, replay, agents, payloads),
    *(ddps, subgradient_push, wbsd, dps, push_pull),
    *(dextra, push_diging, frost, extra, nesterov, admm, trimmed_mean, choco),
    *(dual_averaging, dagp, exact_diffusion, push_saga),
    *(problems, softmax, shapes, functions, moving, mlp, pytorch, sets),
)
# The kinds of the first release. A plugin may have had any other name before we did.
RESERVED = {
    "fault": "loss burst-loss drop outage partition switching duplicate delay jitter bandwidth "
    "replay straggler crash churn noise quantize corrupt byzantine",
    "algorithm": "ddps subgradient-push wbsd dps push-pull",
    "problem": "logistic least-squares hinge absolute consensus",
    "set": "ball box l1-ball simplex halfspace none",
}

Plugin = str | os.PathLike[str] | type[Part] | types.ModuleType


def build_catalog(plugins: Iterable[Plugin] = (), notes: list[str] | None = None) -> Catalog:
    catalog: dict[str, dict[str, type[Part]]] = {family: {} for family in FAMILIES}
    for plugin in (*BUILT_IN, *_installed(), *plugins):
        for part in _parts(plugin):
            with located(plugin if isinstance(plugin, str | os.PathLike) else ""):
                _add(catalog, part, [] if notes is None else notes)
    return catalog


def as_list(plugins: Any) -> list[Plugin]:
    """One plugin may be given by itself."""
    is_one = isinstance(plugins, str) or not isinstance(plugins, Iterable)
    return [plugins] if is_one else list(plugins)


def plugin_options(files: Iterable[str | os.PathLike[str]]) -> str:
    """What a command needs, after a blank, to load these files."""
    return "".join(f" --plugin {shlex.quote(os.fspath(file))}" for file in files)


def _add(catalog: dict[str, dict[str, type[Part]]], part: type[Part], notes: list[str]) -> None:
    name = f"plugin class {getattr(part, '__name__', part)}"
    family = _family_of(part)
    if family is None:
        mend = "docs/plugins.md lists the right ones."
        raise InputError(f"{name} has the wrong base class", mend)
    kinds = catalog[family]
    if not is_built_in(part):
        check_class(part)
        notes += [f'The plugin "{part.kind}" {note}' for note in hooks_of(part).notes]
        word = plain_word(part.kind)
        is_ours = word in kinds and is_built_in(kinds[word])
        if is_ours and word not in RESERVED[family].split():
            del kinds[word]
            notes.append(f'The {name} is used in place of the built-in {family} "{word}".')
    known = kinds.setdefault(part.kind, part)
    if (known.__module__, known.__qualname__) != (part.__module__, part.__qualname__):
        raise InputError(f'{name} has the kind "{part.kind}", which is taken', "Choose another.")


def _family_of(part: Any) -> str | None:
    for family, base in FAMILIES.items():
        if inspect.isclass(part) and issubclass(part, base):
            return family
    return None


@lru_cache(maxsize=1)
def _entry_points(folders: object) -> list[EntryPoint]:
    """Looking for them is slow, so it waits until something is installed."""
    return sorted(entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name)


def _installed() -> Iterator[Plugin]:
    folders = tuple((path, Path(path).stat().st_mtime) for path in sys.path if Path(path).exists())
    for entry in _entry_points(folders):
        try:
            yield entry.load()
        except Exception as error:
            raise InputError(
                f'the installed plugin "{entry.name}" raised {error!r}', "Mend or uninstall it."
            ) from error


def _parts(plugin: Plugin) -> list[Any]:
    if isinstance(plugin, str | os.PathLike):
        plugin = _import_file(find(Path(plugin)))
    if not isinstance(plugin, types.ModuleType):
        return [plugin]
    own = [
        item
        for item in vars(plugin).values()
        if inspect.isclass(item) and issubclass(item, Part) and item.__module__ == plugin.__name__
    ]
    # A class with no kind of its own is a base for the others, unless it is all there is.
    parts = [part for part in own if "kind" in vars(part)] or own
    if not parts:
        raise InputError(
            "it defines no fault, algorithm, problem or set",
            "docs/plugins.md has an example.",
            file=str(plugin.__file__),
        )
    return parts


def _import_file(path: Path) -> types.ModuleType:
    source = read_text(path, "a Python file", [])
    # Named by its content, so that an edited plugin is a different one.
    digest = hashlib.sha256(source.encode()).hexdigest()[:DIGEST_LENGTH]
    module = types.ModuleType(f"ddps_plugin_{digest}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))  # a plugin is code, by its nature
    except Exception as error:
        raise _failed_to_load(path, error) from error
    return module


def _failed_to_load(path: Path, error: Exception) -> InputError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    line = lines[-1] if lines else getattr(error, "lineno", None)
    cause = f"loading the plugin raised {type(error).__name__}: {getattr(error, 'msg', error)}"
    mend = "Mend it."
    if "non-annotated attribute" in cause:
        cause = cause.partition(". All")[0]
        mend = "Give it a type, as in rate: float = 0.3."
    return InputError(cause, mend, str(path), f"line {line}" if line else "")
