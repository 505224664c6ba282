"""What is on the screen, as a scenario file."""

import shlex
from pathlib import Path
from typing import Any

import tomli_w

FILE_KEYS = ("file", "data", "round_trips", "pull", "push")


def as_toml(top: dict[str, Any], run: dict[str, Any], folder: Path, plugins: list[str]) -> str:
    options = "".join(f" --plugin {shlex.quote(str(Path(each).resolve()))}" for each in plugins)
    heading = " ".join(
        f"Saved from the live page. Run it with: ddps-sim live.toml{options}".split()
    )
    scenario = _with_whole_paths(top | {"trials": 1, "run": [run]}, folder)
    return f"# {heading}\n{tomli_w.dumps(scenario)}"


def _with_whole_paths(node: Any, folder: Path, key: str = "") -> Any:
    """The file will be saved far from the scenario that its paths were relative to."""
    if isinstance(node, dict):
        return {name: _with_whole_paths(item, folder, name) for name, item in node.items()}
    if isinstance(node, list | tuple):
        return [_with_whole_paths(item, folder) for item in node]
    return (
        (folder / node).resolve().as_posix() if key in FILE_KEYS and isinstance(node, str) else node
    )
