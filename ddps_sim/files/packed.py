"""Compressed files: gzip, bzip2, xz, and zip with one file in it."""

import importlib
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.limits import LIMITS
from ddps_sim.files.formats import parsing

_MODULES = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d(1AY|\x17rE)", "lzma": rb"\xfd7zXZ"}
_ZIP_SIGN = b"PK\x03\x04"
_OFFICE = {"[Content_Types].xml", "mimetype"}
_FETCH = "Fetch it again, or unpack it yourself."
SIGN_BYTES = 8  # enough to tell how a file is packed
CHUNK = 2**20  # bytes that are looked at in one go

Opener = Callable[[], IO[bytes]]


def unpacked(path: Path) -> tuple[str, Opener, int]:
    """The name of the file inside, a way to open it, and its size. Any other file is its own."""
    with path.open("rb") as file, parsing("a whole, unlocked archive", _FETCH):
        start = file.read(SIGN_BYTES)
        for module, sign in _MODULES.items():
            if re.match(sign, start):
                opener = partial(importlib.import_module(module).open, path)
                inner_name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", path.name)
                return inner_name, opener, _measured(opener)
        names = [member.filename for member in zip_members(file)]
        if not names or _OFFICE & set(names) or holds_arrays(names):
            return path.name, lambda: path.open("rb"), path.stat().st_size
        if len(names) > 1:
            cause = f"it is a zip archive of {counted(len(names), 'file')} ({listing(names)})"
            raise InputError(cause, "Unpack it, and name one of them.")

        def member() -> IO[bytes]:
            with zipfile.ZipFile(path) as archive:  # the member keeps the file open
                return archive.open(names[0])

        return PurePosixPath(names[0]).name, member, _measured(member)


def zip_members(stream: IO[bytes]) -> list[zipfile.ZipInfo]:
    """Without folders, and the hidden files that macOS adds."""
    stream.seek(0)
    if stream.read(len(_ZIP_SIGN)) != _ZIP_SIGN or not zipfile.is_zipfile(stream):
        return []
    members = zipfile.ZipFile(stream).infolist()
    return [m for m in members if not re.search(r"/$|(^|/)\.(_|DS_Store)", m.filename)]


def holds_arrays(names: list[str]) -> bool:
    return bool(names) and all(name.endswith(".npy") for name in names)


def _measured(opener: Opener) -> int:
    """A stated size can lie, so the stream is measured before any of it is kept."""
    most = LIMITS["bytes in a file"]
    size = 0
    with opener() as stream:
        while chunk := stream.read(CHUNK):
            size += len(chunk)
            if size > most:
                break
    if size > most:
        cause = f"unpacked, it is past the limit of {most:,} bytes in a file"
        raise InputError(cause, "Use a part of it.")
    return size
