"""Writes a scenario as a person would: short, with each small table on one line."""

import os
import re
from collections.abc import Mapping
from typing import Any

import tomli_w

from ddps_sim.core.errors import printable
from ddps_sim.core.parts import Table
from ddps_sim.scenario.paths import as_keys

WIDTH = 100  # of a line


def as_toml(keys: Mapping[str, Any], comment: str) -> str:
    """It raises TypeError for what only Python can hold, such as a function."""
    top = _plain(keys)
    runs = top.pop("run", [])
    tables = {key: value for key, value in top.items() if isinstance(value, dict)}
    loose_keys = {key: value for key, value in top.items() if key not in tables}
    blocks = [_lines(loose_keys)]
    blocks += [f"[{key}]\n{_lines(table)}" for key, table in tables.items() if table]
    blocks += [f"[[run]]\n{_lines(run)}" for run in runs]
    # TOML allows no control character in a comment.
    heading = "".join(f"# {printable(line)}\n" for line in comment.splitlines())
    return heading + "\n".join(filter(None, blocks))


def given_keys(table: Table) -> dict[str, Any]:
    """Those that were given or chosen, without the defaults."""
    return table.model_dump(exclude_unset=True, exclude_none=True)


def _plain(node: Any) -> Any:
    if isinstance(node, Table):
        node = as_keys(node)
    if hasattr(node, "tolist"):
        node = node.tolist()
    if isinstance(node, Mapping):
        return {str(key): _plain(value) for key, value in node.items() if value is not None}
    if isinstance(node, list | tuple):
        return list(map(_plain, node))
    return os.fspath(node) if isinstance(node, os.PathLike) else node


def _lines(table: dict[str, Any]) -> str:
    lines = []
    for key, value in table.items():
        line = f"{_key(key)} = {_inline(value)}"
        if len(line) > WIDTH and isinstance(value, list):
            line = "\n".join([f"{_key(key)} = [", *_wrapped(value), "]"])
        if value != {}:
            lines.append(line)
    return "".join(f"{line}\n" for line in lines)


def _wrapped(items: list[Any]) -> list[str]:
    """The rows of a long list. Each table starts a new one."""
    rows = [" "]
    for item in map(_inline, items):
        longer = f"{rows[-1]} {item},"
        has_items = rows[-1] != " "
        if has_items and (item.startswith("{") or len(longer) > WIDTH):
            rows.append(f"  {item},")
        else:
            rows[-1] = longer
    return rows


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _inline(key)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()
