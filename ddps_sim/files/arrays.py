"""Files of arrays: .npy, .npz, .mat and Matrix Market. Nothing in them is ever unpickled."""

import io
import re
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.limits import within_limit
from ddps_sim.files.formats import parsing
from ddps_sim.files.matlab import read_matlab
from ddps_sim.files.packed import holds_arrays, zip_members


def read_arrays(raw: bytes) -> dict[str, Any] | None:
    """Each array by its name in small letters, dense or sparse. None if it is no such file."""
    if raw.startswith(b"\x93NUMPY"):
        with parsing("a plain array", "Save numbers with numpy.save."):
            return {"array": np.load(io.BytesIO(raw), allow_pickle=False)}
    if raw.startswith(b"MATLAB 5"):
        with parsing("a valid MATLAB file"):
            return read_matlab(raw)
    with parsing("an archive of plain arrays", "Save numbers with numpy.savez."):
        if not holds_arrays(members := zip_members(raw)):
            return None
        within_limit(sum(member.file_size for member in members) / 8, "numbers in the data")
        with np.load(io.BytesIO(raw), allow_pickle=False) as stored:
            if not {"format", "shape", "data"} <= set(stored.files):
                return {key.casefold(): stored[key] for key in stored.files}
        from scipy import sparse

        matrix = sparse.load_npz(io.BytesIO(raw))
        if hasattr(matrix, "check_format"):  # wrong indices would be followed without a check
            matrix.check_format(full_check=True)
        return {"array": matrix}


def read_matrix_market(text: str) -> Any | None:
    """The matrix, or None if the text is not of that format."""
    if not re.match(r"\s*%%?MatrixMarket", text, re.I):
        return None
    from scipy import io as scipy_io

    lines = filter(None, map(str.strip, text.split("\n")))
    raw = re.sub(r"(?i)^%+MatrixMarket", "%%MatrixMarket", "\n".join(lines)).encode() + b"\n"
    with parsing("valid Matrix Market"):
        rows, columns, entries, *_ = scipy_io.mminfo(io.BytesIO(raw))
        if not rows or not columns:  # SciPy would divide by it, and end the process
            raise InputError("it has no agents", "Mend the line that gives its size.")
        if rows != columns:
            raise InputError(f"it is {rows} by {columns}", "An adjacency matrix is square.")
        within_limit(rows, "agents")
        within_limit(entries, "links")
        return scipy_io.mmread(io.BytesIO(raw), spmatrix=False)
