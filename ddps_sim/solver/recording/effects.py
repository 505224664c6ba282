"""What a plugin could change besides its result. A recording would leave that change out."""

import logging
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from itertools import islice
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ddps_sim.algorithms.local import Local
from ddps_sim.core.hooks import plugin_classes
from ddps_sim.core.parts import Part
from ddps_sim.core.purity import Recorded

CODE = (FunctionType, type, ModuleType)
CONTAINERS = (list, tuple, set, deque)
MOST_ITEMS = 10_000  # that are looked at under one name
A_STAND_IN = object()  # marks one among the contents of a name


def hidden_state(part: Part, local: Local) -> dict[str, list[Any]]:
    """By name, what its own code can reach, in a form that can be compared later."""
    classes = plugin_classes(type(part))
    if not classes:
        return {}
    packages = {each.__module__.partition(".")[0] for each in classes}
    found: dict[str, Any] = {
        "the state of numpy.random": np.random.get_state(),
        "the state of random": hash(random.getstate()),
    }
    added_to_local = vars(local).keys() - {field.name for field in fields(local)}
    waiting = [(f"local.{name}", getattr(local, name)) for name in added_to_local]
    waiting += [*vars(part).items(), *(part.__pydantic_private__ or {}).items()]
    waiting += [("", each) for each in classes]
    seen = set()
    while waiting:
        name, value = waiting.pop()
        if not isinstance(value, CODE):
            found.setdefault(f'"{name}"', []).append(value)
        elif value not in seen and _is_the_users(value, packages):
            seen.add(value)
            waiting += _names_in(value)
    return {name: list(islice(_contents(value), MOST_ITEMS)) for name, value in found.items()}


def _is_the_users(code: Any, packages: set[str]) -> bool:
    """Whether it is in the plugin's own package, or in a file that was not installed."""
    module = code.__name__ if isinstance(code, ModuleType) else str(code.__module__)
    package = module.partition(".")[0]
    file = getattr(sys.modules.get(module), "__file__", None)
    installed = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
    is_loose = bool(file) and not str(file).startswith(installed)
    return package in packages or (is_loose and package != "ddps_sim")


def _names_in(code: Any) -> Iterator[tuple[str, Any]]:
    """The members of a class or a module, or all that a function names outside itself."""
    for name, member in vars(code).items():
        if not name.startswith(("__", "model_", "_abc")):
            is_wrapped = isinstance(member, property | staticmethod | classmethod)
            yield name, getattr(member, "fget", None) or member.__func__ if is_wrapped else member
    if isinstance(code, FunctionType):
        for name in _global_names(code.__code__) & code.__globals__.keys():
            yield name, code.__globals__[name]
        for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has not been given a value
                yield name, cell.cell_contents
        yield f"a default of {code.__name__}", (code.__defaults__, code.__kwdefaults__)


def _global_names(code: CodeType) -> set[str]:
    inner = [_global_names(each) for each in code.co_consts if isinstance(each, CodeType)]
    return set(code.co_names).union(*inner)


def _contents(whole: Any) -> Iterator[Any]:
    """The nearest first. The size of each container counts too, since not all items may be seen."""
    waiting = deque([whole])
    seen: dict[int, Any] = {}  # which keeps them alive, so that no other gets their id
    while waiting:
        value = waiting.popleft()
        items = _items(value)
        if isinstance(value, Recorded):
            yield A_STAND_IN
        elif isinstance(value, np.ndarray):
            yield hash(value.tobytes())
        elif items is None:
            yield repr(value)
        elif id(value) not in seen:
            seen[id(value)] = value
            yield len(items)
            waiting += islice(items, MOST_ITEMS)


def _items(value: Any) -> Any:
    """None for a thing that is not looked into."""
    if isinstance(value, np.random.Generator):
        return [value.bit_generator.state]
    if isinstance(value, np.random.RandomState):
        return value.get_state()
    if isinstance(value, random.Random):
        return [hash(value.getstate())]
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, CONTAINERS):
        return value
    if isinstance(value, (*CODE, logging.Logger)) or not hasattr(value, "__dict__"):
        return None
    return vars(value).items()
