"""MATLAB's .mat files, through SciPy."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from ddps_sim.core.limits import LIMITS, within_limit

_MATRIX, _COMPRESSED = 14, 15  # types of element
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE, _PLAIN = 5, range(4, 16)  # classes of matrix: text, sparse and numeric ones are plain


def read_matlab(raw: bytes) -> dict[str, Any]:
    """The plain arrays, by their names in small letters. Cells and structures are left out."""
    from scipy import io as scipy_io

    order, plain, room = "<" if raw[126:128] == b"IM" else ">", [raw[:128]], 0
    for kind, body in _elements(memoryview(raw)[128:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, LIMITS["bytes in a file"] - room + 1)
            within_limit(room := room + len(unpacked), "bytes in a file", "Use a part of it.")
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind == _MATRIX and _is_plain(body, order):
            plain += [struct.pack(f"{order}II", kind, len(body)), bytes(body)]
    stored = scipy_io.loadmat(io.BytesIO(b"".join(plain)), spmatrix=False)
    arrays = {name.casefold(): array for name, array in stored.items() if name[:2] != "__"}
    for array in arrays.values():
        if hasattr(array, "check_format"):  # wrong indices would be followed without a check
            array.check_format(full_check=True)
    return arrays


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if small := kind >> 16:  # it fits in with its tag
            yield kind & 0xFFFF, data[4 : 4 + small]
            data = data[8:]
        elif size > len(data) - 8:
            raise ValueError("it is cut short")
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (-size % 8) * (kind != _COMPRESSED) :]


def _is_plain(matrix: memoryview, order: str) -> bool:
    """SciPy trusts a matrix's parts to be what its class says, and crashes if they are not."""
    parts = list(_elements(matrix, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    if flags & 0xFF not in _PLAIN:
        return False
    expected = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & 0x800)  # one more if complex
    sizes = len(parts[0][1]) == 8 <= len(parts[1][1])  # of its flags and its shape
    if len(parts) != expected or not sizes or any(kind not in _NUMBERS for kind, _ in parts):
        raise ValueError("a matrix in it is damaged")
    return True
