"""What a plugin could change besides its result. A recording would leave that change out."""

import inspect
import random
from collections import deque
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from ddps_sim.core.hooks import plugin_classes
from ddps_sim.core.parts import Part

CONTAINERS = (list, tuple, set, deque)


def hidden_state(part: Part) -> dict[str, list[Any]]:
    """By name, all that its own code can reach, in a form that can be compared later."""
    classes = plugin_classes(type(part))
    if not classes:
        return {}
    modules = {each.__module__ for each in classes}
    found: dict[str, Any] = {
        "the state of numpy.random": np.random.get_state(),
        "the state of random": random.getstate(),
    }
    waiting = [*vars(part).items(), *(part.__pydantic_private__ or {}).items()]
    waiting += [("", each) for each in classes]
    seen = set()
    while waiting:
        name, value = waiting.pop()
        if not isinstance(value, FunctionType | type):
            found.setdefault(f'"{name}"', []).append(value)
        elif value.__module__ in modules and value not in seen:
            seen.add(value)
            waiting += _names_in(value)
    return {name: list(_contents(value, modules, set())) for name, value in found.items()}


def _names_in(code: Any) -> Iterator[tuple[str, Any]]:
    """The members of a class, or all that a function names outside itself."""
    for name, member in vars(code).items():
        if not name.startswith(("__", "model_", "_abc")):
            yield name, getattr(member, "fget", None) or getattr(member, "__func__", member)
    if isinstance(code, FunctionType):
        for name in _global_names(code.__code__) & code.__globals__.keys():
            yield name, code.__globals__[name]
        for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
            yield name, cell.cell_contents
        yield f"a default of {code.__name__}", (code.__defaults__, code.__kwdefaults__)


def _global_names(code: CodeType) -> set[str]:
    inner = [_global_names(each) for each in code.co_consts if inspect.iscode(each)]
    return set(code.co_names).union(*inner)


def _contents(value: Any, modules: set[str], seen: set[int]) -> Iterator[Any]:
    if isinstance(value, np.ndarray):
        yield hash(value.tobytes())
    elif isinstance(value, np.random.Generator):
        yield repr(value.bit_generator.state)
    elif isinstance(value, np.random.RandomState):
        yield from _contents(value.get_state(), modules, seen)
    elif isinstance(value, random.Random):
        yield value.getstate()
    elif (items := _items(value, modules)) is None:
        yield repr(value)
    elif id(value) not in seen:
        for item in items:
            yield from _contents(item, modules, seen | {id(value)})


def _items(value: Any, modules: set[str]) -> Any:
    """None for a thing that is not looked into."""
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, CONTAINERS):
        return value
    is_the_plugins = type(value).__module__ in modules or isinstance(value, SimpleNamespace)
    return getattr(value, "__dict__", {}).items() if is_the_plugins else None
