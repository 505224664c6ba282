"""Writes the scenario reference and the JSON Schema from the classes."""

import json
from pathlib import Path

from ddps_sim.catalog import Catalog
from ddps_sim.plugins import build_catalog
from ddps_sim.scenario.reference import json_schema, reference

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


def pages() -> dict[str, str]:
    catalog = build_catalog()
    schema = json.dumps(json_schema(catalog), indent=1) + "\n"
    return {"reference.md": reference_page(catalog), "scenario.schema.json": schema}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, "utf-8", newline="\n")
