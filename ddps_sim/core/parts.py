"""Base classes whose fields are scenario keys."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_serializer, model_validator

from ddps_sim.core.complaints import UnknownKey, explain
from ddps_sim.core.errors import InputError, suggest
from ddps_sim.core.hooks import OwnField, is_built_in, later_names, plugin_classes

DEFAULT_KINDS = {"problem": "logistic", "algorithm": "ddps", "set": "ball"}  # by family
SMALLEST = 1e-100  # of the numbers in a scenario
LARGEST = 1e100


def plain_word(word: object) -> str:
    """'Running_Sum ' and 'running-sum' are the same word."""
    return re.sub(r"[\s_-]+", "-", str(word).strip().casefold())


def plain_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    """The table with its keys spelt as fields are."""
    tidy = {plain_word(key).replace("-", "_"): value for key, value in table.items()}
    if len(tidy) < len(table):
        raise InputError("a key is given twice, in different spellings", "Keep one.")
    return tidy


def choose(word: object, options: Iterable[str], what: str) -> str:
    known = {plain_word(option): option for option in options}
    if plain_word(word) not in known:
        raise InputError(f'there is no {what} "{word}"', suggest(word, known.values()))
    return known[plain_word(word)]


def _leaves(annotation: Any) -> Iterator[Any]:
    """The plain types and literal words that an annotation allows."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Literal:
        yield from arguments
    elif not arguments:
        yield annotation
    else:
        for argument in arguments:
            yield from _leaves(argument)


class Table(BaseModel):
    """A table of a scenario. Each field is a key, and the text under it is its help."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    if not TYPE_CHECKING:

        def __init__(self, /, **keys: Any) -> None:
            try:
                super().__init__(**keys)
            except ValidationError as complaints:
                error = explain(complaints.errors(), lambda key, path: None)
                error.place = ".".join(filter(None, [type(self).__name__, error.place]))
                raise error from None

        # So that validation does not come through it. Pydantic has no public way to say so, and
        # pyproject.toml keeps to the versions in which this works.
        __init__.__pydantic_base_init__ = True

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        tidy = plain_keys(table)
        for key, field in cls.model_fields.items():
            # A plugin may write a default as a scenario would: "20%", "10ms".
            if isinstance(field.default, str) and field.default[:1].isdigit():
                tidy.setdefault(key, field.default)
        for key, value in tidy.items():
            if key not in cls.model_fields:
                raise UnknownKey(key, cls.model_fields)
            tidy[key] = _tidy_value(key, value, list(_leaves(cls.model_fields[key].annotation)))
        return tidy


def _tidy_value(key: str, value: Any, allowed: list[Any]) -> Any:
    if hasattr(value, "tolist") and allowed != [Any]:  # from NumPy
        value = value.tolist()
    if isinstance(value, bool) and bool not in allowed:  # else true would be read as 1
        raise InputError("it cannot be true or false", "Give it a value.", place=key)
    if isinstance(value, float) and (0 < abs(value) < SMALLEST or abs(value) > LARGEST):
        mend = "Use a size between 1e-100 and 1e100, so that its square can be held."
        raise InputError(f"{value} is out of range", mend, place=key)
    if isinstance(value, str):
        words = {plain_word(word): word for word in allowed if isinstance(word, str)}
        return words.get(plain_word(value), value)
    return value


Remedy = dict[str, Any]
"""Keys as a sweep writes them, each with one value."""


class Cause(NamedTuple):
    """Something that keeps a method from the optimum, as its hook `flaws` declares it."""

    what: str  # completes "because ..."
    remedy: Remedy = {}
    fault: str | None = None
    basis: Literal["measured", "declared", "compared"] = "measured"


class Part(Table):
    """A table that a scenario picks by its `kind`: a fault, algorithm, problem or set."""

    kind: ClassVar[str]

    @model_serializer(mode="wrap")
    def _with_kind(self, dump: Any) -> dict[str, Any]:
        return {"kind": self.kind, **dump(self)}

    def __init_subclass__(cls, **options: Any) -> None:
        """Before pydantic collects a plugin's fields, keep it from mixing them up with ours."""
        super().__init_subclass__(**options)
        if is_built_in(cls):
            return
        theirs = plugin_classes(cls)
        for name, base in later_names(cls).items():
            is_written = any(name in vars(each) for each in theirs)
            is_annotated = any(name in inspect.get_annotations(each) for each in theirs)
            if is_annotated and not is_written:  # or ours would be its default
                setattr(cls, name, OwnField())
            if is_written and not is_annotated and name in base.model_fields:
                # Or the plugin's method would be taken for the default of our key.
                cls.__annotations__ = inspect.get_annotations(cls) | {name: ClassVar[Any]}
            if is_annotated:
                warnings.filterwarnings("ignore", f'Field name "{name}" in "{cls.__qualname__}"')

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Afterwards, mark each of its fields that has one of our later names."""
        super().__pydantic_init_subclass__(**options)
        annotated = {name for each in plugin_classes(cls) for name in inspect.get_annotations(each)}
        for name in annotated & cls.model_fields.keys() & later_names(cls).keys():
            setattr(cls, name, OwnField())


def build_part(value: Any, kinds: Mapping[str, type[Part]], family: str, context: Any) -> Any:
    """The part that a table describes. A bare word stands for `{ kind = word }`."""
    if isinstance(value, Part) and value.kind in kinds:
        return value
    if not isinstance(value, str | Mapping):
        raise InputError(f"{value!r} is not a table", 'Write it like { kind = "..." }.')
    keys = plain_keys({"kind": value} if isinstance(value, str) else value)
    if family in DEFAULT_KINDS:
        keys.setdefault("kind", DEFAULT_KINDS[family])
    if "kind" not in keys:
        raise InputError(f'this {family} has no "kind"', f"Add one. {suggest('', kinds)}")
    try:
        kind = choose(keys.pop("kind"), kinds, f"{family} kind")
    except InputError as error:
        if context is not None:
            error.mend += " If it is a plugin, load that with --plugin FILE."
        raise
    return kinds[kind].model_validate(keys, context=context)


class PluginError(InputError):
    """A plugin raised an exception, or answered with nonsense."""


def misbehaved(part: Part, what: str) -> InputError:
    """The error for a part that answered with nonsense."""
    cause = f'"{part.kind}" (class {type(part).__name__}) {what}'
    error = InputError if is_built_in(type(part)) else PluginError
    return error(cause, "Mend the class; docs/plugins.md has its interface.")
