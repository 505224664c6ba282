"""Writes the reference pages and the JSON Schema from the classes."""

import ast
import importlib
import inspect
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import ddps_sim
from ddps_sim.core.catalog import Catalog
from ddps_sim.results import records
from ddps_sim.results.command_records import LimitRecord, WorstRecord
from ddps_sim.scenario.plugins import build_catalog
from ddps_sim.scenario.reference import json_schema, reference

INTRODUCTION = """\
# Reference

This page has every key of a scenario, then the [keys of the results](#results), what
[plugins](#for-plugins) can use, and some [fine print](#fine-print).

A scenario is a TOML file. Paths in it are relative to it. A duration has a unit (`"5ms"`; also
`ns`, `us`, `s`, `min` and `h`), and a rate is `0.2` or `"20%"`. A bare word stands for
`{ kind = "word" }`. For completion in an editor, point it at
[scenario.schema.json](scenario.schema.json), or at the output of `ddps-sim schema`.

`make docs` writes this page from the classes. `ddps-sim list` shows the keys, plugins included.
"""
RECORDS = {
    "results.json": records.StudyRecord,
    "each run": records.RunRecord,
    "each trial": records.Trial,
    "worst --json": WorstRecord,
    "limit --json": LimitRecord,
}
INTERFACES = {
    "on a Message or a Work": {
        ddps_sim.Message: "time nanoseconds round random draw memory sender receiver link size "
        "attempt lost delay",
        ddps_sim.Work: "agent",
    },
    "on Payloads": {
        ddps_sim.Payloads: "values name round sender receiver link honest honest_agents weight "
        "random normal"
    },
    "hooks of a fault": {
        ddps_sim.LinkFault: "longest_delay healthy queues broken_assumption delivery_rate remedies "
        "prepared placed acts_within",
        ddps_sim.AgentFault: "largest_slowdown",
    },
    "hooks of an algorithm": {
        ddps_sim.Algorithm: "tracks_gradient step_power needs message_bytes automatic_keys "
        "automatic_step check_setup agent_weights gain_key needs_shrinking_steps flaws weakness "
        "projects ridge mass surplus"
    },
    "on a Setup": {
        ddps_sim.Setup: "agents features in_degree smoothness pull_balance push_balance "
        "lowest_eigenvalue safe_epsilon chose warn"
    },
    "hooks of a Problem": {ddps_sim.Problem: "classifies attains_minimum bounded_slope expression"},
    "hooks of a FunctionProblem": {ddps_sim.FunctionProblem: "vectorised has_kinks prox"},
    "hooks of a set": {ddps_sim.ConvexSet: "bounded strictly_convex constraints matching_ridge"},
}
FINE_PRINT = {
    "Edge lists": "files.networks.links",
    "Square matrices": "files.networks.adjacency",
    "Headings": "files.tables.roles",
    "Lost probes": "files.tables.measures",
    "Probes in a trace": "files.traces.traces",
    "Finding the optimum": "problems.optimum",
    "The search for the worst case": "study.experiments.search",
    "Periods, and the keys of a mode": "planning.protocol_rules",
    "Retransmission": "network.simpy_engine.reliable",
}


def reference_page(catalog: Catalog) -> str:
    blocks = [INTRODUCTION.rstrip()]
    for section, entries in reference(catalog).items():
        blocks.append(f"## {section.capitalize()}")
        for entry in entries:
            blocks += [f"### {entry.title}", entry.summary]
            rows = [
                f"| `{name}` | {f'`{default}`' if default else ''} | {meaning} |"
                for name, default, meaning in entry.keys
            ]
            if rows:
                blocks.append("\n".join(["| key | default | meaning |", "|---|---|---|", *rows]))
    blocks += ["## Results", *itertools.starmap(record_table, RECORDS.items())]
    blocks += ["## For plugins", *itertools.starmap(interface_table, INTERFACES.items())]
    blocks += ["## Fine print", *itertools.starmap(fine_print, FINE_PRINT.items())]
    return "\n\n".join(blocks) + "\n"


def fine_print(title: str, module: str) -> str:
    docstring = inspect.getdoc(importlib.import_module(f"ddps_sim.{module}"))
    _summary, rules = docstring.split("\n\n", 1)
    return f"### {title}\n\n{rules}"


def described(owner: type) -> Iterator[tuple[str, str | None]]:
    """Each field and method that a class declares, with the text under it."""
    body = ast.parse(inspect.getsource(owner)).body[0].body
    for member, after in itertools.pairwise([*body, None]):
        if isinstance(member, ast.AnnAssign):
            yield member.target.id, after.value.value if isinstance(after, ast.Expr) else None
        elif isinstance(member, ast.FunctionDef):
            yield member.name, ast.get_docstring(member)


def table(title: str, header: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(' '.join(cell.split()) for cell in row)} |" for row in (header, *rows)]
    return "\n".join([f"### {title}\n", lines[0], "|---" * len(header) + "|", *lines[1:]])


def record_table(title: str, record: type[records.Record]) -> str:
    """A field with no text of its own belongs with the field before."""
    rows: list[list[str]] = []
    for owner in reversed(record.__mro__[: record.__mro__.index(records.Record)]):
        for name, text in described(owner):
            if name in record.model_fields and text:
                rows.append([f"`{name}`", inner_keys(record, name), text])
            elif name in record.model_fields:
                rows[-1][0] += f", `{name}`"
    return table(title, ["key", "its keys", "meaning"], rows)


def interface_table(title: str, members: dict[type, str]) -> str:
    rows = []
    for part, names in members.items():
        owners = [owner for owner in part.__mro__ if owner.__module__.startswith("ddps_sim.")]
        texts = {name: text for each in owners[::-1] for name, text in described(each) if text}
        rows += [[f"`{with_arguments(part, name)}`", texts[name]] for name in names.split()]
    return table(title, ["name", "meaning"], rows)


def with_arguments(part: type, name: str) -> str:
    member = inspect.getattr_static(part, name, None)
    if not inspect.isfunction(member):
        return name
    _self, *arguments = inspect.signature(member).parameters
    return f"{name}({', '.join(arguments)})"


def inner_keys(record: type[records.Record], name: str) -> str:
    annotation = record.model_fields[name].annotation
    for inner in (annotation, *get_args(annotation)):
        if inspect.isclass(inner) and issubclass(inner, records.Record):
            keys = [field.alias or key for key, field in inner.model_fields.items()]
            return ", ".join(f"`{key}`" for key in keys) if len(keys) < 7 else ""
    return ""


def pages() -> dict[str, str]:
    catalog = build_catalog()
    schema = json.dumps(json_schema(catalog), indent=1) + "\n"
    return {"reference.md": reference_page(catalog), "scenario.schema.json": schema}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, "utf-8", newline="\n")
