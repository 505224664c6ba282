"""The keys of a scenario that hold paths, and the files that they name."""

import hashlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ddps_sim.core.catalog import Catalog
from ddps_sim.core.hooks import attributes_read_by, is_built_in
from ddps_sim.core.parts import DEFAULT_KINDS, plain_keys, plain_word
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.text import spellings
from ddps_sim.problems.rows import RowProblem
from ddps_sim.scenario.paths import as_keys

Move = Callable[[str, bool], str]
"""Takes a path, and whether it is certain to be one. Gives the path to write in its place."""

CHECKSUM_LENGTH = 32  # hexadecimal digits


def with_paths_moved(keys: Mapping[str, Any], catalog: Catalog, move: Move) -> dict[str, Any]:
    """A copy of a scenario's keys, or of a run's. It must have no sweep."""
    moved = plain_keys(keys)
    if "network" in moved:
        moved["network"] = _network(moved["network"], move)
    if "problem" in moved:
        moved["problem"] = _part(moved["problem"], catalog["problem"], move)
    if "faults" in moved:
        moved["faults"] = [_part(fault, catalog["fault"], move) for fault in moved["faults"]]
    if "run" in moved:
        moved["run"] = [with_paths_moved(run, catalog, move) for run in moved["run"]]
    return moved


def _network(table: Any, move: Move) -> dict[str, Any]:
    network = _moved(table, ["file", "round_trips"], move)
    if not isinstance(network.get("weights", ""), str):
        network["weights"] = _moved(network["weights"], ["pull", "push"], move)
    return network


def _part(table: Any, kinds: Mapping[str, Any], move: Move) -> Any:
    if isinstance(table, str):
        return table
    kind = plain_word(as_keys(table).get("kind", DEFAULT_KINDS["problem"]))
    part = next(each for name, each in kinds.items() if plain_word(name) == kind)
    if issubclass(part, RowProblem):
        return _moved(table, ["data"], move)
    ours = ["file"] if issubclass(part, MeasureKeys) else []
    table = _moved(table, ours, move)
    if is_built_in(part):
        return table
    # That hook is the one place where a plugin is told the scenario's folder.
    read = attributes_read_by(part, "prepared")
    theirs = [key for key in read if key not in ours]
    return _moved(table, theirs, move, certain=False)


def _moved(table: Any, names: list[str], move: Move, certain: bool = True) -> dict[str, Any]:
    """A key may hold a path, or a table whose key `file` does. A plugin's may hold a list."""

    def moved(value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return move(os.fspath(value), certain)
        if isinstance(as_keys(value), dict):
            return _moved(value, ["file"], move, certain)
        if isinstance(value, list) and not certain:
            return list(map(moved, value))
        return value

    return {key: moved(value) if key in names else value for key, value in as_keys(table).items()}


def file_at(folder: Path, word: str) -> Path | None:
    # Unlike a Path, os.path takes a word that is no possible path.
    return next(filter(os.path.isfile, spellings(folder / word)), None)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:CHECKSUM_LENGTH]
