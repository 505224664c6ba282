"""Writes the reference pages and the JSON Schema from the classes."""

import ast
import inspect
import itertools
import json
from pathlib import Path
from typing import get_args

from ddps_sim.core.catalog import Catalog
from ddps_sim.results import records
from ddps_sim.scenario.plugins import build_catalog
from ddps_sim.scenario.reference import json_schema, reference

BEGIN = "<!-- `make docs` writes these three tables from results/records.py. -->"
INTRODUCTION = """\
# Scenario reference

A scenario is a TOML file. Paths in it are relative to it. A duration has a unit (`"5ms"`; also
`ns`, `us`, `s`, `min` and `h`), and a rate is `0.2` or `"20%"`. A bare word stands for
`{ kind = "word" }`. For completion in an editor, point it at
[scenario.schema.json](scenario.schema.json), or at the output of `ddps-sim schema`.

`make docs` writes this page from the classes. `ddps-sim list` shows the same, plugins included.
"""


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
    return "\n\n".join(blocks) + "\n"


def record_table(title: str, record: type[records.Record]) -> str:
    """A field's meaning is the text under it. One with none belongs with the field before."""
    rows: list[list[str]] = []
    for owner in reversed(record.__mro__[: record.__mro__.index(records.Record)]):
        body = ast.parse(inspect.getsource(owner)).body[0].body
        for field, text in itertools.pairwise([*body, None]):
            if isinstance(field, ast.AnnAssign):
                name = f"`{field.target.id}`"
                if isinstance(text, ast.Expr):
                    rows.append([name, inner_keys(record, field.target.id), text.value.value])
                else:
                    rows[-1][0] += f", {name}"
    lines = [f"| {name} | {inner} | {' '.join(text.split())} |" for name, inner, text in rows]
    return "\n".join([f"| {title} | its keys | |", "|---|---|---|", *lines])


def inner_keys(record: type[records.Record], name: str) -> str:
    annotation = record.model_fields[name].annotation
    for inner in (annotation, *get_args(annotation)):
        if inspect.isclass(inner) and issubclass(inner, records.Record):
            keys = [field.alias or key for key, field in inner.model_fields.items()]
            return ", ".join(f"`{key}`" for key in keys) if len(keys) < 7 else ""
    return ""


def results_page() -> str:
    head, rest = Path(__file__).with_name("results.md").read_text("utf-8").split(BEGIN)
    titles = {"key": records.StudyRecord, "key of a run": records.RunRecord}
    tables = [record_table(*each) for each in (titles | {"key of a trial": records.Trial}).items()]
    return "\n\n".join([head + BEGIN, *tables, rest[rest.index("## history.csv") :]])


def pages() -> dict[str, str]:
    catalog = build_catalog()
    schema = json.dumps(json_schema(catalog), indent=1) + "\n"
    return {
        "reference.md": reference_page(catalog),
        "scenario.schema.json": schema,
        "results.md": results_page(),
    }


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, "utf-8", newline="\n")
