"""MATLAB's .mat files, through SciPy."""

import io
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ddps_sim.core.limits import within_limit
from ddps_sim.files.formats import parsing
from ddps_sim.files.stored import Stored, checked

_MATRIX, _COMPRESSED = 14, 15  # types of element
_NUMBERS = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    16: "u1", 17: "u2", 18: "u4",
}  # fmt: skip
_TEXT, _SPARSE, _PLAIN = 4, 5, range(4, 16)  # classes of matrix. The numeric ones are plain too
_CONTAINERS = {1: "cell array", 2: "struct"}  # classes that hold other arrays
_COMPLEX = 0x800
_PIECE = 2**12  # bytes, which may unpack to a thousand times as many
_VALID = "a valid MATLAB file"


def read_matlab(raw: bytes) -> tuple[dict[str, Stored], dict[str, str]]:
    """The plain arrays by their names, and what each "struct" or "cell array" is called."""
    containers = {}
    order, arrays = "<" if raw[126:128] == b"IM" else ">", {}
    with parsing(_VALID):
        for kind, body in _elements(memoryview(raw)[128:], order):
            pieces = partial(_pieces, kind, body, order)
            inner, start = next(_elements(memoryview(next(pieces())), order, whole=False))
            if inner != _MATRIX:
                continue
            parts = _elements(start, order, whole=False)
            (flags,) = struct.unpack_from(f"{order}I", next(parts)[1])
            if flags & 0xFF in _CONTAINERS:
                _, (_, name) = islice(parts, 2)
                containers[bytes(name).decode("latin-1")] = _CONTAINERS[flags & 0xFF]
            if flags & 0xFF not in _PLAIN:
                continue
            (_, sizes), (_, name), (first, _) = islice(parts, 3)
            numbers = np.dtype(order + _NUMBERS[first])
            other = "U1" if flags & 0xFF == _TEXT else "c16" if flags & _COMPLEX else None
            if name:  # MATLAB keeps its own workspace under no name
                arrays[bytes(name).decode("latin-1")] = Stored(
                    tuple(np.frombuffer(sizes, f"{order}i4").tolist()),
                    np.dtype(other or numbers),
                    partial(_blocks, pieces, numbers),
                    partial(_load, raw[:128], pieces, order),
                    sparse=flags & 0xFF == _SPARSE,
                    repeats=flags & 0xFF == _SPARSE,  # its indices are counted too
                )
    return arrays, containers


def _pieces(kind: int, body: memoryview, order: str) -> Iterator[bytes]:
    """An element with its tag, unpacked a little at a time."""
    unpack = zlib.decompressobj().decompress if kind == _COMPRESSED else bytes
    tag = b"" if kind == _COMPRESSED else struct.pack(f"{order}II", kind, len(body))
    for at in range(0, len(body) or 1, _PIECE):
        yield tag * (not at) + unpack(body[at : at + _PIECE])


def _blocks(pieces: Callable[[], Iterator[bytes]], numbers: np.dtype) -> Iterator[np.ndarray]:
    """The whole element as numbers. Its few bytes of heading do not matter to a count."""
    rest = b""
    with parsing(_VALID):
        for piece in pieces():
            if len(rest := rest + piece) > 16 * _PIECE:
                block = np.frombuffer(rest, numbers, len(rest) // numbers.itemsize)
                yield from np.array_split(block, len(block) // 2**18 + 1)
                rest = rest[block.nbytes :]


def _load(heading: bytes, pieces: Callable[[], Iterator[bytes]], order: str) -> Any:
    from scipy import io as scipy_io

    with parsing(_VALID):
        alone = io.BytesIO()
        alone.write(heading)
        for piece in pieces():
            within_limit(alone.tell() + alone.write(piece), "bytes in a file", "Use a part of it.")
        _check_parts(next(_elements(alone.getbuffer()[128:], order))[1], order)
        stored = scipy_io.loadmat(alone, spmatrix=False)
        return checked(next(array for name, array in stored.items() if name[:2] != "__"))


def _elements(data: memoryview, order: str, whole: bool = True) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if small := kind >> 16:  # it fits in with its tag
            yield kind & 0xFFFF, data[4 : 4 + small]
            data = data[8:]
        elif whole and size > len(data) - 8:
            raise ValueError("it is cut short")
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (-size % 8) * (kind != _COMPRESSED) :]


def _check_parts(matrix: memoryview, order: str) -> None:
    """SciPy trusts a matrix's parts to be what its class says, and crashes if they are not."""
    parts = list(_elements(matrix, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    expected = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)
    sizes = len(parts[0][1]) == 8 <= len(parts[1][1])  # of its flags and its shape
    if len(parts) != expected or not sizes or any(kind not in _NUMBERS for kind, _ in parts):
        raise ValueError("a matrix in it is damaged")
