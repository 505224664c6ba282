"""Writes files so that a crash or a full disk never leaves half of one, or old ones among new."""

import os
from collections.abc import Mapping
from pathlib import Path


def write_files(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """All or none. When this returns they are on the disk, and not just in its cache."""
    folder.mkdir(parents=True, exist_ok=True)
    drafts, replaced = (
        {folder / name: folder / f".{name}.{os.getpid()}.{age}" for name in contents}
        for age in ("new", "old")
    )
    try:
        for draft, content in zip(drafts.values(), contents.values(), strict=True):
            _write(draft, content.encode(errors="replace") if isinstance(content, str) else content)
        # Every old file goes before a new one comes, so not even a power cut can mix them.
        away = [(path, aside) for path, aside in reversed(replaced.items()) if path.is_file()]
        _move_all(away + [(draft, path) for path, draft in drafts.items()], folder)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    for aside in replaced.values():
        aside.unlink(missing_ok=True)


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _move_all(moves: list[tuple[Path, Path]], folder: Path) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
        _flush_names(folder)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


def _flush_names(folder: Path) -> None:
    if os.name == "posix":  # elsewhere a folder cannot be opened
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
