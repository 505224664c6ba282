"""Compressed files: gzip, bzip2, xz, and zip with one file in it."""

import importlib
import io
import re
import zipfile
from pathlib import PurePosixPath
from typing import IO

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.limits import LIMITS, within_limit
from ddps_sim.files.formats import parsing

_MODULES = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d(1AY|\x17rE)", "lzma": rb"\xfd7zXZ"}
_OFFICE = {"[Content_Types].xml", "mimetype"}
_CHUNK = 2**24


def unpacked(name: str, raw: bytes) -> tuple[str, bytes]:
    """The name and the bytes of the file inside. Anything else comes back as it is."""
    with parsing("a whole, unlocked archive", "Fetch it again, or unpack it yourself."):
        for module, start in _MODULES.items():
            if re.match(start, raw):
                stream = importlib.import_module(module).open(io.BytesIO(raw))
                return re.sub(r"(?i)\.(gz|bz2|xz)$", "", name), _bounded(stream)
        if not (members := zip_members(raw)):
            return name, raw
        names = [member.filename for member in members]
        if _OFFICE & set(names) or holds_arrays(members):
            return name, raw
        if len(names) > 1:
            cause = f"it is a zip archive of {counted(len(names), 'file')} ({listing(names)})"
            raise InputError(cause, "Unpack it, and name one of them.")
        within_limit(members[0].file_size, "bytes in a file", "Unpack it, and use a part of it.")
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            return PurePosixPath(names[0]).name, _bounded(archive.open(members[0]))


def zip_members(raw: bytes) -> list[zipfile.ZipInfo]:
    """Without folders, and the hidden files that macOS adds."""
    if not raw.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(io.BytesIO(raw)):
        return []
    members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    return [m for m in members if not re.search(r"/$|(^|/)\.(_|DS_Store)", m.filename)]


def holds_arrays(members: list[zipfile.ZipInfo]) -> bool:
    return bool(members) and all(member.filename.endswith(".npy") for member in members)


def _bounded(stream: IO[bytes]) -> bytes:
    """A stated size can lie, so a large stream is measured before any of it is kept."""
    with stream:
        first = stream.read(_CHUNK)
        size, most = len(first), LIMITS["bytes in a file"]
        while size <= most and (chunk := stream.read(_CHUNK)):
            size += len(chunk)
        if size > most:
            cause = f"unpacked, it is past the limit of {most:,} bytes in a file"
            raise InputError(cause, "Use a part of it.")
        if size == len(first):
            return first
        stream.seek(0)
        return stream.read()
