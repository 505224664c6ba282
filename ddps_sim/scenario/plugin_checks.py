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
from ddps_sim.core.parts import Part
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
        _check_lists(part, name)
    ours = next(filter(is_built_in, part.__mro__))
    for method, own in inspect.getmembers(part, inspect.isfunction):
        model = getattr(ours, method, None)
        if inspect.isfunction(model) and own is not model and method in hooks_of(part).written:
            wanted = list(inspect.signature(model).parameters)
            try:
                inspect.signature(own).bind(*wanted)
            except TypeError:
                mend = f"Write it as {method}({', '.join(wanted)})."
                raise InputError(f"{name}: {method} takes the wrong arguments", mend) from None
    try:
        part.model_rebuild()
    except PydanticUserError as error:
        cause = (
            f"{name} has a field that a scenario cannot hold ({error.message.partition('. ')[0]})"
        )
        raise InputError(cause, "Use numbers, text and lists.") from None


def _check_lists(rule: type[Algorithm], name: str) -> None:
    for key in ("pulled", "pushed", "summed", "per_link", "kept_by_sender", "needs"):
        # One letter works as it is, being a sequence of itself.
        if isinstance(words := getattr(hooks(rule), key), str) and len(words) > 1:
            raise InputError(f"{name}: {key} is not a tuple", f'Add a comma: ("{words}",).')
    for need in set(hooks(rule).needs) - set(get_args(Need)):
        raise InputError(f'{name}: "{need}" is no known need', f"Use {listing(get_args(Need))}.")


@contextmanager
def blaming_plugins(parts: Iterable[Part] = ()) -> Iterator[None]:
    """Blame an exception on the plugin that raised it or, failing that, on those among `parts`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        what, mend = f"{type(error).__name__}: {error}", ""
        if "frozen" in what:
            what, mend = "an error by changing self", " Keep state in the message's memory."
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            part, code = frame.f_locals.get("self"), frame.f_code
            inherited = frame.f_globals.get("__name__", "").startswith(("ddps_sim.", "pydantic"))
            if isinstance(part, Part) and not inherited:
                cause = f'the plugin "{part.kind}" raised {what}'
                mend = f"Mend {type(part).__name__}.{code.co_name}.{mend}"
                raise InputError(cause, mend, code.co_filename, f"line {line}") from error
        kinds = dict.fromkeys(f'"{part.kind}"' for part in parts if not is_built_in(type(part)))
        if kinds and not isinstance(error, OSError):  # that is the machine's failure
            cause = f"a run with the plugin {listing(kinds)} failed with {what}"
            raise InputError(cause, f"Check what its methods return. {INTERFACE}") from error
        raise
