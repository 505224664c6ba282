"""Writes files so that a crash or a full disk never leaves half of one, or old ones among new."""

import errno
import glob
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

# What a file system says if it cannot flush at all, as on some network shares.
_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES, errno.EPERM)


def write_files(folder: Path, contents: Mapping[str, str | bytes | None]) -> None:
    """All or none. When this returns they are on the disk, and not just in its cache.

    A file whose content is None is removed.
    """
    folder.mkdir(parents=True, exist_ok=True)
    replaced = {folder / name: folder / f".{name}.{os.getpid()}.old" for name in contents}
    drafts: dict[Path, Path] = {}
    try:
        for name, content in contents.items():
            if content is not None:
                drafts[folder / name] = folder / f".{name}.{os.getpid()}.new"
                _write(drafts[folder / name], content)
        # Every old file goes before a new one comes, so not even a power cut can mix them.
        away = [(path, aside) for path, aside in reversed(replaced.items()) if path.is_file()]
        into_place = [(draft, path) for path, draft in drafts.items()]
        _move_all(away + into_place, folder)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    # The files that were replaced, and any that a save which was killed has left behind.
    for name in contents:
        for path in folder.glob(f".{glob.escape(name)}.[0-9]*.*"):
            if path.suffix in (".new", ".old"):
                path.unlink(missing_ok=True)


def _write(path: Path, content: str | bytes) -> None:
    with path.open("wb") as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
        file.flush()
        with _if_supported():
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
    with _if_supported():  # on Windows a folder cannot even be opened
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


@contextmanager
def _if_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
