"""Lets a plugin keep a name that a later release has given to a key or a hook.

A plugin with a field called `batch` worked before algorithms had a key of that name, and must go on
working. So such a name gets two values: the plugin's code sees its own, and this package sees the
default, as if the plugin had never used the name.
"""

import inspect
import sys
import warnings
from collections import ChainMap
from typing import Any, get_args, get_type_hints

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic._internal._model_construction import ModelMetaclass
from pydantic_core import PydanticUndefined

_FAULT = "links agents start end vectorised healthy timed aimed_at_random silences prepared "
_FAULT += "struck_agents struck_links "
_ALGORITHM = "step pulled pushed summed tracks_gradient needs_step_correction start send update "
_ALGORITHM += "estimate mass surplus "
_PROBLEM = "constraint l1 l2 start features "
# What each base class had when it was first released. These lists never grow.
FIRST_NAMES = {
    "LinkFault": _FAULT + "fate loses memoryless longest_delay",
    "AgentFault": _FAULT + "slowdown largest_slowdown downtimes forgets",
    "PayloadFault": _FAULT + "values dishonest distort",
    "Algorithm": _ALGORITHM,
    "Unconstrained": "regularization batch per_link kept_by_sender needs step_power projects "
    "needs_shrinking_steps gain_key weakness",
    "Problem": _PROBLEM + "samples data encoding label positive ignore missing standardize "
    "intercept split shares classifies curvature attains_minimum loss slope expression",
    "FunctionProblem": _PROBLEM + "optimum vectorised has_kinks bounded_slope only_averages "
    "agent_data evaluate prox dimension",
    "ConvexSet": "bounded project constraints escapes check_size",
}
# The later names that a plugin may override. Any other is a helper of ours, and never a hook.
HOOKS = """
    broken_assumption delivery_rate remedies placed acts_within memoryless distort_all queues
    per_link kept_by_sender needs step_power needs_shrinking_steps projects gain_key weakness ridge
    message_bytes automatic_keys automatic_step check_setup agent_weights flaws sends
    bounded_slope strictly_convex matching_ridge
"""
_FIELD = ...  # stands for a value that each instance holds


def is_built_in(part: type) -> bool:
    return part.__module__.startswith("ddps_sim.")


def own_names(part: type) -> list[str]:
    """The names that a plugin class uses for something else than this package does."""
    found = (name for base in part.__mro__ for name in vars(base))
    return sorted({n for n in found if isinstance(inspect.getattr_static(part, n, None), _Shared)})


class _Shared:
    """An attribute whose value depends on whose code asks for it."""

    def __init__(self, name: str, own: Any, ours: Any) -> None:
        self._name, self.own, self._ours = name, own, ours

    def __get__(self, part: Any, owner: type) -> Any:
        asker = sys._getframe(1).f_globals.get("__name__", "")
        value = self._ours if asker.startswith("ddps_sim.") else self.own
        if hasattr(value, "__get__"):
            return value.__get__(part, owner)
        if value is not _FIELD:
            return value
        if part is None or self._name not in vars(part):
            raise AttributeError(self._name)  # pydantic then looks among the private attributes
        return vars(part)[self._name]

    def __set__(self, part: Any, value: Any) -> None:  # without it, a field would hide all this
        raise AttributeError(self._name)


class KeepsOwnNames(ModelMetaclass):
    """Looks for such names whenever a plugin class is defined."""

    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, Any], **more: Any) -> Any:
        if body.get("__module__", "").startswith("ddps_sim."):
            return super().__new__(cls, name, bases, body, **more)
        later = _later_names(bases)
        keys = {key for base in bases for key in getattr(base, "model_fields", ())}
        # Pydantic would take a method that has a key's name for the key's default.
        methods = {n: body.pop(n) for n in keys & later.keys() if hasattr(body.get(n), "__get__")}
        mixins = [
            each for base in bases for each in base.__mro__ if not issubclass(each, BaseModel)
        ]
        written = ChainMap(methods, dict(body), *(dict(vars(mixin)) for mixin in mixins))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Field name .* shadows an attribute")
            part: Any = super().__new__(cls, name, bases, body, **more)
        annotated = {n for base in (part, *mixins) for n in inspect.get_annotations(base)}
        for key, base in later.items():
            field = base.model_fields.get(key)
            ours = field.get_default() if field else inspect.getattr_static(base, key)
            own: Any = inspect.getattr_static(part, key, None)
            if (
                key in annotated and key in part.model_fields
            ) or key in part.__private_attributes__:
                if key in part.model_fields and not (field or key in written):
                    part.model_fields[key].default = PydanticUndefined  # ours is not its default
                setattr(part, key, own := _Shared(key, _FIELD, ours))
            elif key in written and (field or not _is_hook(base, key, written[key], annotated)):
                setattr(part, key, own := _Shared(key, written[key], ours))
            if isinstance(own, _Shared) and own.own is not _FIELD:
                part.model_fields.pop(key, None)
        return part


def _later_names(bases: tuple[type, ...]) -> dict[str, Any]:
    """The keys, hooks and helpers that a plugin may have had first, and a class that has each."""
    ours: list[Any] = [
        base
        for each in bases
        for base in each.__mro__
        if is_built_in(base) and issubclass(base, BaseModel) and "kind" not in vars(base)
    ]
    first = {name for base in ours for name in FIRST_NAMES.get(base.__name__, "").split()}
    return {
        name: base
        for base in reversed(ours)
        for name in (*base.model_fields, *vars(base))
        if not name.startswith(("__", "model_", "_abc")) and name not in first
    }


def _is_hook(base: type, name: str, own: Any, annotated: set[str]) -> bool:
    """Whether a plugin's method or constant has the form of the hook of the same name."""
    ours = inspect.getattr_static(base, name)
    if name not in HOOKS.split():
        return False
    if inspect.isfunction(ours):
        arguments = list(inspect.signature(ours).parameters)
        try:
            method = own.__get__(object(), base) if hasattr(own, "__get__") else own
            inspect.signature(method).bind(*arguments[1:])
        except TypeError:
            return False
        return True
    if hasattr(own, "__get__"):
        return not callable(own) and not isinstance(own, classmethod)  # a property
    # Pydantic allows a constant with no type only if a base class has declared it.
    if name not in annotated:
        return True
    if isinstance(ours, property):
        wanted = get_type_hints(ours.fget)["return"]
    else:
        declared = ChainMap(*map(inspect.get_annotations, base.__mro__))
        (wanted,) = get_args(declared[name])
    try:
        TypeAdapter(wanted).validate_python(own, strict=True)
    except ValidationError:
        return False
    return True
