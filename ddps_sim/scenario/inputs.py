"""The files that a scenario names."""

import hashlib
import os
from pathlib import Path
from typing import Any

from ddps_sim.files.text import spellings


def named_files(keys: Any, folder: Path) -> dict[str, Path]:
    """Each by the words that name it. A plugin's key may name one, so any word may."""
    return {
        word: path
        for word in sorted(_words(keys))
        for path in reversed(spellings(folder / word))
        if os.path.isfile(path)  # noqa: PTH113 (it takes a word that is no possible path)
    }


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _words(node: Any) -> set[str]:
    if isinstance(node, dict | list | tuple):
        return set().union(*map(_words, node.values() if isinstance(node, dict) else node))
    return {node} if isinstance(node, str) else set()
