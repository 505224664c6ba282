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

# Types of element.
_MATRIX = 14
_COMPRESSED = 15
_NUMBERS = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    16: "u1", 17: "u2", 18: "u4",
}  # fmt: skip
# Classes of matrix.
_TEXT = 4
_SPARSE = 5
_PLAIN = range(4, 16)  # these two, and the numeric ones
_CONTAINERS = {1: "cell array", 2: "struct"}  # classes that hold other arrays
# Parts of a matrix's flags.
_CLASS = 0xFF
_COMPLEX = 0x800

_HEADING = 128  # bytes, of which the last two give the byte order
_TAG = 8  # bytes that give an element's type and size
_DENSE_PARTS = 4  # flags, shape, name and numbers
_SPARSE_PARTS = 6  # with two more for the indices
_PIECE = 2**12  # bytes, which may unpack to a thousand times as many
_FEWEST_BYTES = 16 * _PIECE  # that are turned into numbers at a time
_MOST_NUMBERS = 2**18  # in one block
_VALID = "a valid MATLAB file"


def read_matlab(raw: bytes) -> tuple[dict[str, Stored], dict[str, str]]:
    """The plain arrays by their names, and what each "struct" or "cell array" is called."""
    heading = raw[:_HEADING]
    order = "<" if heading[_HEADING - 2 :] == b"IM" else ">"
    arrays = {}
    containers = {}
    with parsing(_VALID):
        for kind, body in _elements(memoryview(raw)[_HEADING:], order):
            pieces = partial(_pieces, kind, body, order)
            first_piece = memoryview(next(pieces()))
            inner_kind, start = next(_elements(first_piece, order, whole=False))
            if inner_kind != _MATRIX:
                continue
            parts = _elements(start, order, whole=False)
            (flags,) = struct.unpack_from(f"{order}I", next(parts)[1])
            matrix_class = flags & _CLASS
            if matrix_class in _CONTAINERS:
                _, (_, name) = islice(parts, 2)
                containers[bytes(name).decode("latin-1")] = _CONTAINERS[matrix_class]
            if matrix_class not in _PLAIN:
                continue
            (_, sizes), (_, name), (number_type, _) = islice(parts, 3)
            numbers = np.dtype(order + _NUMBERS[number_type])
            if name:  # MATLAB keeps its own workspace under no name
                arrays[bytes(name).decode("latin-1")] = Stored(
                    tuple(np.frombuffer(sizes, f"{order}i4").tolist()),
                    _dtype(flags, numbers),
                    partial(_blocks, pieces, numbers),
                    partial(_load, heading, pieces, order),
                    sparse=matrix_class == _SPARSE,
                    repeats=matrix_class == _SPARSE,  # its indices are counted too
                )
    return arrays, containers


def _dtype(flags: int, numbers: np.dtype) -> np.dtype:
    if flags & _CLASS == _TEXT:
        return np.dtype("U1")
    if flags & _COMPLEX:
        return np.dtype("c16")
    return numbers


def _pieces(kind: int, body: memoryview, order: str) -> Iterator[bytes]:
    """An element with its tag, unpacked a little at a time."""
    unpack = zlib.decompressobj().decompress if kind == _COMPRESSED else bytes
    tag = b"" if kind == _COMPRESSED else struct.pack(f"{order}II", kind, len(body))
    for at in range(0, len(body) or 1, _PIECE):
        piece = unpack(body[at : at + _PIECE])
        yield tag + piece if at == 0 else piece


def _blocks(pieces: Callable[[], Iterator[bytes]], numbers: np.dtype) -> Iterator[np.ndarray]:
    """The whole element as numbers. Its few bytes of heading do not matter to a count."""
    rest = b""
    with parsing(_VALID):
        for piece in pieces():
            rest += piece
            if len(rest) > _FEWEST_BYTES:
                block = np.frombuffer(rest, numbers, len(rest) // numbers.itemsize)
                yield from np.array_split(block, len(block) // _MOST_NUMBERS + 1)
                rest = rest[block.nbytes :]


def _load(heading: bytes, pieces: Callable[[], Iterator[bytes]], order: str) -> Any:
    from scipy import io as scipy_io

    with parsing(_VALID):
        alone = io.BytesIO()
        alone.write(heading)
        for piece in pieces():
            alone.write(piece)
            within_limit(alone.tell(), "bytes in a file", "Use a part of it.")
        _, matrix = next(_elements(alone.getbuffer()[_HEADING:], order))
        _check_parts(matrix, order)
        stored = scipy_io.loadmat(alone, spmatrix=False)
        return checked(next(array for name, array in stored.items() if not name.startswith("__")))


def _elements(data: memoryview, order: str, whole: bool = True) -> Iterator[tuple[int, memoryview]]:
    """The type and the body of each element.

    A small one has its size in the upper 16 bits of its type, and its body in the tag's second
    half. Any other is padded to a multiple of the tag's size, unless it is compressed.
    """
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if small_size := kind >> 16:
            yield kind & 0xFFFF, data[_TAG // 2 : _TAG // 2 + small_size]
            data = data[_TAG:]
        elif whole and size > len(data) - _TAG:
            raise ValueError("it is cut short")
        else:
            yield kind, data[_TAG : _TAG + size]
            padding = 0 if kind == _COMPRESSED else -size % _TAG
            data = data[_TAG + size + padding :]


def _check_parts(matrix: memoryview, order: str) -> None:
    """SciPy trusts a matrix's parts to be what its class says, and crashes if they are not."""
    parts = list(_elements(matrix, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    expected = _SPARSE_PARTS if flags & _CLASS == _SPARSE else _DENSE_PARTS
    if flags & _COMPLEX:
        expected += 1
    two_numbers = struct.calcsize("=II")  # the flags are two, and the shape is two or more
    sizes_fit = len(parts[0][1]) == two_numbers and len(parts[1][1]) >= two_numbers
    if len(parts) != expected or not sizes_fit or any(kind not in _NUMBERS for kind, _ in parts):
        raise ValueError("a matrix in it is damaged")
