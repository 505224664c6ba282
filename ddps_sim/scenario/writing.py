"""Writes a scenario as a person would: short, with each small table on one line."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ddps_sim.core.parts import Table
from ddps_sim.scenario.paths import as_keys

FILE_KEYS, WIDTH = ("file", "data", "round_trips", "pull", "push"), 100


def as_toml(keys: Mapping[str, Any], comment: str, folder: Path, moved_to: Path | None) -> str:
    """The paths of `keys` start in `folder`. If the file's own folder is not known, they are whole.

    It raises TypeError for what only Python can hold, such as a function.
    """

    def path(word: str) -> str:
        whole = (folder / word).resolve()
        return Path(os.path.relpath(whole, moved_to.resolve()) if moved_to else whole).as_posix()

    top = _plain(keys, lambda word: path(word) if os.path.exists(folder / word) else word)  # noqa: PTH110
    runs = top.pop("run", [])
    blocks = [_lines({key: v for key, v in top.items() if not isinstance(v, dict)})]
    blocks += [f"[{key}]\n{_lines(v)}" for key, v in top.items() if isinstance(v, dict) and v]
    blocks += [f"[[run]]\n{_lines(run)}" for run in runs]
    heading = "".join(f"# {' '.join(line.split())}\n" for line in comment.splitlines())
    return heading + "\n".join(filter(None, blocks))


def given_keys(table: Table) -> dict[str, Any]:
    """Those that were given or chosen, without the defaults."""
    return table.model_dump(exclude_unset=True, exclude_none=True)


def _plain(node: Any, move: Callable[[str], str], key: str = "") -> Any:
    node = as_keys(node) if isinstance(node, Table) else node
    node = node.tolist() if hasattr(node, "tolist") else node
    if isinstance(node, Mapping):
        return {str(k): _plain(v, move, k) for k, v in node.items() if v is not None}
    if isinstance(node, list | tuple):
        return [_plain(item, move) for item in node]
    if isinstance(node, os.PathLike):
        return move(os.fspath(node))
    may_be_a_path = isinstance(node, str) and (key in FILE_KEYS or ("." in node and key != "name"))
    return move(node) if may_be_a_path else node


def _lines(table: dict[str, Any]) -> str:
    lines = []
    for key, value in table.items():
        line = f"{_key(key)} = {_inline(value)}"
        if len(line) > WIDTH and isinstance(value, list):
            rows = [" "]
            for item in map(_inline, value):
                if len(rows[-1]) > 1 and (item[0] == "{" or len(rows[-1] + item) + 2 > WIDTH):
                    rows.append(" ")
                rows[-1] += f" {item},"
            line = "\n".join([f"{_key(key)} = [", *rows, "]"])
        lines += [line] * (value != {})
    return "".join(f"{line}\n" for line in lines)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _inline(key)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()
