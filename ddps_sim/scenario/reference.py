"""The JSON Schema of a scenario, `list` and the reference page. All come from the classes."""

import inspect
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema

from ddps_sim.algorithms.base import Algorithm
from ddps_sim.core.catalog import Catalog
from ddps_sim.core.distributions import DISTRIBUTIONS, Distribution, write_distribution
from ddps_sim.core.parts import DEFAULT_KINDS, Part, Table
from ddps_sim.core.protocol import Protocol
from ddps_sim.faults.base import Fault, LinkFault
from ddps_sim.problems.base import BaseProblem
from ddps_sim.problems.rows import RowProblem
from ddps_sim.scenario.model import Report, Run, ScenarioKeys
from ddps_sim.topology.keys import NetworkKeys, Override, Weights

TABLES: dict[str, type[Table]] = {
    "top level": ScenarioKeys,
    "network": NetworkKeys,
    "network.weights": Weights,
    "network.override": Override,
    "protocol": Protocol,
    "run": Run,
    "report": Report,
}
SHARED: dict[str, dict[str, type[Table]]] = {  # keys that are listed only once
    "fault": {"every fault": Fault, "every link fault": LinkFault},
    "algorithm": {"every algorithm": Algorithm},
    "problem": {"every problem": BaseProblem, "every problem with rows": RowProblem},
}


@dataclass(frozen=True)
class HelpEntry:
    """The help for one table or kind."""

    title: str
    summary: str
    keys: list[tuple[str, str, str]]  # name, default, meaning


def reference(catalog: Catalog) -> dict[str, list[HelpEntry]]:
    """Every table and every kind, by section."""
    sections = {"tables": [_entry(name, table) for name, table in TABLES.items()]}
    for family, kinds in {**catalog, "distribution": DISTRIBUTIONS}.items():
        bases = SHARED.get(family, {})
        sections[f"{family}s"] = [
            _entry(title, part, bases.values()) for title, part in {**bases, **kinds}.items()
        ]
    return sections


def _entry(title: str, table: type[Table], bases: Iterable[type[Table]] = ()) -> HelpEntry:
    above = [base for base in bases if issubclass(table, base) and base is not table]
    shared = {name: field for base in above for name, field in base.model_fields.items()}
    keys = [
        (name, _default(field), _meaning(field))
        for name, field in table.model_fields.items()
        if name not in shared or field.default != shared[name].default
    ]
    summary = " ".join(inspect.cleandoc(table.__doc__ or "").split())
    return HelpEntry(title, summary, keys)


def _schema_of(field: FieldInfo) -> dict[str, Any]:
    return TypeAdapter(field.rebuild_annotation()).json_schema(schema_generator=_Lenient)


def _meaning(field: FieldInfo) -> str:
    schema = _schema_of(field)
    words = [word for option in schema.get("anyOf", [schema]) for word in option.get("enum", [])]
    meaning = " ".join((field.description or "").split())
    if words:
        shown = [word if word[0].isalnum() else json.dumps(word) for word in words]
        meaning += f" One of {', '.join(shown)}."
    return meaning


def _default(field: FieldInfo) -> str:
    value = field.get_default(call_default_factory=True)
    if field.is_required():
        return "required"
    if isinstance(value, Distribution):
        return json.dumps(write_distribution(value))
    if isinstance(value, Part | str) and value:
        return json.dumps(getattr(value, "kind", value))
    if value in (None, "", [], {}) or isinstance(value, Table):
        return ""
    return json.dumps(TypeAdapter(field.rebuild_annotation()).dump_python(value, mode="json"))


class _Lenient(GenerateJsonSchema):
    """Leaves out defaults, which would show durations as bare seconds, and titles."""

    def default_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema(catalog: Catalog) -> dict[str, Any]:
    schema = ScenarioKeys.model_json_schema(schema_generator=_Lenient)
    definitions = schema["$defs"]
    for family, kinds in {**catalog, "distribution": DISTRIBUTIONS}.items():
        bare_word = {"type": "string"} if family == "distribution" else {"enum": [*kinds]}
        options: list[Any] = [bare_word]
        for kind, part in kinds.items():
            own = part.model_json_schema(schema_generator=_Lenient)
            definitions |= own.pop("$defs", {})
            own["properties"] = {"kind": {"const": kind}, **own["properties"]}
            if family not in DEFAULT_KINDS:
                own["required"] = ["kind", *own.get("required", [])]
            options.append(own)
        definitions[family] = {"anyOf": options}
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        **_linked(schema),
        "title": "ddps-sim scenario",
    }


def _linked(node: Any) -> Any:
    """Point each field that holds a part at its family's definition."""
    if isinstance(node, list):
        return [_linked(item) for item in node]
    if not isinstance(node, dict):
        return node
    linked = {key: _linked(item) for key, item in node.items()}
    if isinstance(linked.get("family"), str):
        linked["$ref"] = f"#/$defs/{linked.pop('family')}"
    return linked
