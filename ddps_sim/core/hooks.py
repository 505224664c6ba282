"""Which of a plugin's names are our keys and hooks, and which are its own.

A plugin with a field called `batch` worked before algorithms had a key of that name, and must go on
working. So a plugin's attributes are left as it wrote them. This package reads every name that came
after the first release as `hooks(part).name`, which gives our default if the name is the plugin's.
"""

import inspect
from collections import ChainMap
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar, cast, get_args, get_type_hints

from pydantic import BaseModel, TypeAdapter, ValidationError

from ddps_sim.core.errors import listing
from ddps_sim.core.reads import Read, reads_of

_FAULT = "links agents start end vectorised healthy timed aimed_at_random silences prepared "
_FAULT += "struck_agents struck_links "
_PROBLEM = "constraint l1 l2 start features "
_ROWS = "samples data encoding label positive ignore missing standardize intercept split shares "
_ROWS += "classifies "
# What each base class had when it was first released. These lists never grow.
FIRST_NAMES = {
    "LinkFault": _FAULT + "fate loses memoryless longest_delay",
    "AgentFault": _FAULT + "slowdown largest_slowdown downtimes forgets",
    "PayloadFault": _FAULT + "values dishonest distort",
    "Algorithm": "step pulled pushed summed tracks_gradient needs_step_correction start send "
    "update estimate mass surplus",
    "Unconstrained": "regularization batch per_link kept_by_sender needs step_power projects "
    "needs_shrinking_steps gain_key weakness",
    "Problem": _PROBLEM + _ROWS + "curvature attains_minimum loss slope expression",
    "FunctionProblem": _PROBLEM + "optimum vectorised has_kinks bounded_slope only_averages "
    "agent_data evaluate prox dimension",
    "MovingProblem": "convex optimum_at",
    "Model": _PROBLEM + _ROWS + "convex classes categorical concentration holdout bounded_slope "
    "starting_point evaluate evaluate_all predict",
    "ConvexSet": "bounded project constraints escapes check_size",
}
# The later hooks that are found by their name. This list never grows either: a plugin opts in to a
# new hook with a base class or a decorator.
NAMED_HOOKS = """
    broken_assumption delivery_rate remedies placed acts_within memoryless distort_all queues
    per_link kept_by_sender needs step_power needs_shrinking_steps projects gain_key weakness ridge
    message_bytes automatic_keys automatic_step check_setup agent_weights flaws sends
    bounded_slope strictly_convex matching_ridge
"""
CLASSES_REMEMBERED = 1024

SomePart = TypeVar("SomePart")


@dataclass(frozen=True)
class Hooks:
    """How this package reads one class."""

    written: frozenset[str]  # the names that it overrides in its base class
    defaults: dict[str, Any]  # for each name that is the class's own, what we read in its place
    notes: tuple[str, ...] = ()  # tell the user how a name was taken, if it could be taken two ways


def hooks(part: SomePart) -> SomePart:
    """A part or its class, with our defaults in place of its own names. Most have none."""
    its_class: Any = part if isinstance(part, type) else type(part)
    defaults = hooks_of(its_class).defaults
    return cast(SomePart, _WithDefaults(part, defaults)) if defaults else part


def writes(part: Any, hook: str) -> bool:
    return hook in hooks_of(part.__class__).written


def is_built_in(part: type) -> bool:
    return part.__module__.startswith("ddps_sim.")


class _WithDefaults:
    """Reads a name from some defaults if they have it, and otherwise from the part."""

    def __init__(self, part: Any, defaults: dict[str, Any]) -> None:
        self._part = part
        self._defaults = defaults

    def __getattr__(self, name: str) -> Any:
        if name not in self._defaults:
            return getattr(self._part, name)
        default = self._defaults[name]
        is_method = hasattr(default, "__get__") and not isinstance(self._part, type)
        return default.__get__(self._part) if is_method else default


@lru_cache(CLASSES_REMEMBERED)
def hooks_of(part: Any) -> Hooks:
    """Worked out once for each class."""
    kinds = [each for each in part.__mro__ if not _is_base(each)]
    written = {name for each in kinds for name in vars(each)}
    if is_built_in(part):
        return Hooks(frozenset(written), {})
    theirs = plugin_classes(part)
    members = ChainMap(*(dict(vars(each)) for each in theirs))
    annotated = {name for each in theirs for name in inspect.get_annotations(each)}
    later = later_names(part)
    own = {
        name
        for name, base in later.items()
        if name in members and not _has_form_of_hook(base, name, members[name], name in annotated)
    }
    reads = reads_of([member for each in theirs for member in vars(each).values()])
    notes = [_about_own_names(sorted(own))] if own else []
    for name, reading in (("sends", _reading_of_sends), ("distort_all", _reading_of_distort_all)):
        if name in later and name in written - own:
            is_hook, note = reading(part, reads)
            if note:
                notes.append(note)
            if not is_hook:
                own.add(name)
    defaults = {name: _default(part, later[name], name) for name in own}
    return Hooks(frozenset(written - own), defaults, tuple(notes))


def plugin_classes(part: type) -> list[type]:
    """A class and those of its bases that the user wrote, the nearest first."""
    return [each for each in part.__mro__ if not is_built_in(each) and each not in BaseModel.mro()]


def attributes_read_by(part: type, method: str) -> set[str]:
    """By a plugin's method, and by those of its other methods that this one uses."""
    found = {method}
    while True:
        members = [vars(each).get(name) for each in plugin_classes(part) for name in found]
        more = {read.attribute for read in reads_of(members)}
        if more <= found:
            return found - {method}
        found |= more


def _is_base(each: type) -> bool:
    """Whether it is one of our base classes, which are no kind."""
    return each in BaseModel.mro() or (is_built_in(each) and not hasattr(each, "kind"))


def later_names(part: type) -> dict[str, Any]:
    """The keys, hooks and helpers that a plugin may have had first, and a class that has each."""
    bases: list[Any] = [each for each in part.__mro__ if is_built_in(each) and _is_base(each)]
    first = {name for base in bases for name in FIRST_NAMES.get(base.__name__, "").split()}
    return {
        name: base
        for base in reversed(bases)
        for name in (*getattr(base, "model_fields", ()), *vars(base))
        if not name.startswith(("_", "model_")) and name not in first
    }


def _default(part: type, base: Any, name: str) -> Any:
    if name in base.model_fields:
        return base.model_fields[name].get_default()
    if name == "distort_all":  # a built-in kind's own would never call the plugin's `distort`
        return inspect.getattr_static(base, name)
    nearest_built_in = next(filter(is_built_in, part.__mro__))
    return inspect.getattr_static(nearest_built_in, name)


class OwnField:
    """Stands on a plugin class for a field with a later name, and hides what we have by that name.

    It has no value, so Python finds the instance's, and pydantic finds no default to inherit.
    """

    def __get__(self, part: Any, owner: type) -> Any:
        raise AttributeError("each instance has its own value")


def _has_form_of_hook(base: Any, name: str, member: Any, annotated: bool) -> bool:
    if name not in NAMED_HOOKS.split() or isinstance(member, OwnField):
        return False
    ours = inspect.getattr_static(base, name)
    if inspect.isfunction(ours):
        method = member.__get__(object(), base) if hasattr(member, "__get__") else member
        _self, *arguments = inspect.signature(ours).parameters
        return _takes(method, arguments)
    if hasattr(member, "__get__"):  # only a property can stand for a constant
        return not callable(member) and not isinstance(member, classmethod)
    # Pydantic allows a constant with no type only if a base class has declared it.
    return not annotated or _is_a(member, _type_of_constant(base, name))


def _takes(method: Any, arguments: list[str]) -> bool:
    try:
        inspect.signature(method).bind(*arguments)
    except TypeError:
        return False
    return True


def _type_of_constant(base: type, name: str) -> Any:
    ours = inspect.getattr_static(base, name)
    if isinstance(ours, property):
        return get_type_hints(ours.fget)["return"]
    declared = ChainMap(*map(inspect.get_annotations, base.__mro__))
    return get_args(declared[name])[0]


def _is_a(value: Any, wanted: Any) -> bool:
    try:
        TypeAdapter(wanted).validate_python(value, strict=True)
    except ValidationError:
        return False
    return True


def _calls(reads: set[Read], method: str) -> bool:
    """An override that calls the method of its base class does not count."""
    return any(read.attribute == method and read.function != method for read in reads)


def _reading_of_sends(part: type, reads: set[Read]) -> tuple[bool, str]:
    """Whether it is the hook, and a note. Older plugins may have a helper of just that form."""
    if not _calls(reads, "sends"):
        return True, ""
    if any(read.attribute == "sent" and read.variable not in (None, "self") for read in reads):
        return True, (
            'calls its method "sends" and also reads local.sent, so that method is taken as the '
            "hook that keeps agents silent."
        )
    return False, (
        'calls its method "sends" and never reads local.sent, so that method is taken as its own '
        "helper, and agents send in every round. If you meant the hook that keeps agents silent, "
        "read local.sent in place of calling it."
    )


def _reading_of_distort_all(part: type, reads: set[Read]) -> tuple[bool, str]:
    """Whether it is the hook, and a note. If it is not, `distort` is called for each message."""
    pair = {"distort", "distort_all"}
    by_class = [pair & vars(each).keys() for each in part.__mro__ if not _is_base(each)]
    nearest = next(filter(None, by_class))
    has_both = pair <= {name for each in plugin_classes(part) for name in vars(each)}
    if has_both and (_calls(reads, "distort_all") or "distort_all" not in nearest):
        return False, (
            'has both "distort" and "distort_all". ddps-sim calls "distort" for each message, and '
            'leaves "distort_all" to the plugin as its own helper.'
        )
    if has_both:
        return True, (
            'has both "distort" and "distort_all", and never calls the second itself. So that is '
            'taken as the hook, and ddps-sim does not call "distort".'
        )
    return "distort_all" in nearest, ""


def _about_own_names(names: list[str]) -> str:
    quoted = listing(f'"{name}"' for name in names)
    return (
        f"has its own {quoted}. ddps-sim leaves that to the plugin, and does not take it for its "
        "key or hook of the same name. If you meant the hook, docs/plugins.md has the interface."
    )
