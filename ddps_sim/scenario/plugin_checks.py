"""Turns a plugin's slips into messages that name it."""

import inspect
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import get_args

from pydantic import PydanticUserError

from ddps_sim.algorithms.base import Algorithm, Need
from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.hooks import hooks, hooks_of, is_built_in
from ddps_sim.core.parts import Part, PluginError
from ddps_sim.faults.base import AgentFault, PayloadFault

INTERFACE = "docs/plugins.md has the interface."
_EITHER = ((AgentFault, "slowdown", "downtimes"), (PayloadFault, "distort", "distort_all"))


def check_class(part: type[Part]) -> None:
    name = f"plugin class {part.__name__}"
    if not isinstance(vars(part).get("kind"), str):
        raise InputError(f"{name} has no kind", 'Add a line like kind = "my-name", with no type.')
    if missing := sorted(part.__abstractmethods__):
        raise InputError(f"{name} has no {missing[0]} method", f"Write it. {INTERFACE}")
    for base, one, other in _EITHER:
        if issubclass(part, base) and not {one, other} & hooks_of(part).written:
            raise InputError(f"{name} has neither {one} nor {other}", f"Write one. {INTERFACE}")
    if issubclass(part, Algorithm):
        _check_lists(hooks(part), name)
    _check_arguments(part, name)
    try:
        part.model_rebuild()
    except PydanticUserError as error:
        reason = error.message.partition(". ")[0]
        cause = f"{name} has a field that a scenario cannot hold ({reason})"
        raise InputError(cause, "Use numbers, text and lists.") from None


def _check_lists(rule: type[Algorithm], name: str) -> None:
    for key in ("pulled", "pushed", "summed", "per_link", "kept_by_sender", "needs"):
        words = getattr(rule, key)
        # One letter works as it is, being a sequence of itself.
        if isinstance(words, str) and len(words) > 1:
            raise InputError(f"{name}: {key} is not a tuple", f'Add a comma: ("{words}",).')
    for need in set(rule.needs) - set(get_args(Need)):
        raise InputError(f'{name}: "{need}" is no known need', f"Use {listing(get_args(Need))}.")


def _check_arguments(part: type[Part], name: str) -> None:
    """Each method that it overrides must take the arguments of ours."""
    base = next(filter(is_built_in, part.__mro__))
    for method in sorted(hooks_of(part).written):
        own = inspect.getattr_static(part, method)
        ours = inspect.getattr_static(base, method, None)
        if inspect.isfunction(own) and inspect.isfunction(ours):
            wanted = list(inspect.signature(ours).parameters)
            try:
                inspect.signature(own).bind(*wanted)
            except TypeError:
                mend = f"Write it as {method}({', '.join(wanted)})."
                raise InputError(f"{name}: {method} takes the wrong arguments", mend) from None


@contextmanager
def blaming_plugins(suspects: Iterable[Part] = ()) -> Iterator[None]:
    """An exception that passes through a plugin's code becomes a `PluginError`.

    Any other is left as it is, unless there is a plugin among the `suspects`.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if raised := _raised_by_a_plugin(error):
            raise raised from error
        kinds = dict.fromkeys(f'"{part.kind}"' for part in suspects if not is_built_in(type(part)))
        if kinds and not isinstance(error, OSError):  # that is the machine's failure
            cause = f"a run with the plugin {listing(kinds)} failed with {_named(error)}"
            raise InputError(cause, f"Check what its methods return. {INTERFACE}") from error
        raise


def _raised_by_a_plugin(error: Exception) -> PluginError | None:
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        part = frame.f_locals.get("self")
        is_inherited = frame.f_globals.get("__name__", "").startswith(("ddps_sim.", "pydantic"))
        if isinstance(part, Part) and not is_inherited:
            what = _named(error)
            mend = f"Mend {type(part).__name__}.{frame.f_code.co_name}."
            if "frozen" in what:
                what = "an error by changing self"
                mend += " Keep state in the message's memory."
            cause = f'the plugin "{part.kind}" raised {what}'
            return PluginError(cause, mend, frame.f_code.co_filename, f"line {line}")
    return None


def _named(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
