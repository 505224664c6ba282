"""Files of arrays: .npy, .npz, .mat and Matrix Market. Nothing in them is ever unpickled."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import IO, Any

import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.files.commands import filled_in, in_python
from ddps_sim.files.formats import MOST_LISTED, parsing, top_of
from ddps_sim.files.keys import FileKeys
from ddps_sim.files.matlab import read_matlab
from ddps_sim.files.packed import CHUNK, holds_arrays, zip_members
from ddps_sim.files.stored import Stored, checked
from ddps_sim.files.text import Contents

BYTES_A_NUMBER = 8  # as the limit on numbers counts them
MOST_AXES = 9  # of a sparse array's stated shape that are looked at

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def read_arrays(
    file: Contents, keys: FileKeys, notes: list[str], square: bool = False
) -> dict[str, Stored] | None:
    """Each array by its name, with none of them loaded yet. None if it is no such file.

    `square` says whether a square matrix is looked for, or else data.
    """
    start = file.read(len(b"MATLAB 5"))
    if start.startswith(b"\x93NUMPY"):
        arrays = {"array": _npy(file.open)}
    elif start == b"MATLAB 5":
        arrays, containers = read_matlab(file.read())
        if containers and not _has_what_is_wanted(arrays, keys, square):
            raise _inside_a_container(file, arrays, containers, keys)
    elif (archive := _npz(file)) is not None:
        arrays = archive
    else:
        return None
    if keys.lines is not None:
        notes.append(f"{file.name} is not text, so {keys.key_prefix}lines does not apply to it.")
    return arrays


def _parsing_arrays() -> AbstractContextManager[None]:
    return parsing("a plain array", "Save numbers with numpy.save or numpy.savez.")


def _variables(keys: FileKeys) -> list[str]:
    names = [keys.variable] if isinstance(keys.variable, str) else keys.variable or []
    return [name.strip().casefold() for name in names]


def _has_what_is_wanted(arrays: dict[str, Stored], keys: FileKeys, square: bool) -> bool:
    if keys.variable is not None:
        return set(_variables(keys)) <= {name.casefold() for name in arrays}
    numeric = [array.shape for array in arrays.values() if array.dtype.kind != "U"]
    shapes = [shape for shape in numeric if len(shape) == 2 and max(shape) > 1]
    if square:
        return any(rows == columns for rows, columns in shapes)
    return len(shapes) > 1 or any(min(shape) > 1 for shape in shapes)


def _inside_a_container(
    file: Contents, arrays: dict[str, Stored], containers: dict[str, str], keys: FileKeys
) -> InputError:
    """Names the struct or cell array of a .mat file, and gives code that takes its arrays out."""
    key = f"{keys.key_prefix}variable"
    stems = {re.split(r"[.{(]", variable)[0] for variable in _variables(keys)}
    name = next((name for name in containers if name.casefold() in stems), next(iter(containers)))
    if containers[name] == "struct":
        inside = f"{{k: m[{name!r}][k].flat[0] for k in m[{name!r}].dtype.names}}"
        naming = "Each field becomes an array with the field's name alone"
    else:
        inside = f"{{{name!r} + str(n): a for n, a in enumerate(m[{name!r}].flat, 1)}}"
        naming = f"The cells become the arrays {name}1, {name}2 and so on"
    if others := [other for other in [*arrays, *containers] if other != name]:
        inside = f"{{k: m[k] for k in {others!r}}} | {inside}"
    code = "import scipy.io; m = scipy.io.loadmat($file); scipy.io.savemat('$out.mat', $inside)"
    mend = filled_in(in_python(code, "mat"), file, inside=inside)
    mend += f" {naming}, which is what {key} then takes."
    if arrays:
        mend += f" Or set {key} to what it holds besides: {described(arrays)}."
    held = listing(f'the {kind} "{container}"' for container, kind in containers.items())
    return InputError(f"it holds {held}, whose arrays cannot be read where they are", mend)


def find_array(arrays: dict[str, Stored], name: object, key: str) -> str:
    """The name as the file spells it. Its case matters only if two arrays differ in that alone."""
    alike = [known for known in arrays if known.casefold() == str(name).strip().casefold()]
    if name in alike:
        return str(name)
    if len(alike) == 1:
        return alike[0]
    cause = f'it has no array "{name}", but holds {described(arrays)}'
    raise InputError(cause, f"Change {key} to one of these." if arrays else "Save one in it.")


def described(arrays: dict[str, Stored]) -> str:
    descriptions = []
    for name, array in arrays.items():
        kind = " by ".join(map(str, array.shape)) or "one value"
        if array.dtype.kind not in "biuf":
            kind += ", not real numbers"
        descriptions.append(f"{name} ({kind})")
    return listing(descriptions, most=MOST_LISTED) or "no plain array"


def _npy(opener: _Opener) -> Stored:
    npy = np.lib.format
    with _parsing_arrays(), opener() as stream:
        if npy.read_magic(stream) == (1, 0):
            shape, _, dtype = npy.read_array_header_1_0(stream)
        else:
            shape, _, dtype = npy.read_array_header_2_0(stream)
        start = stream.tell()
        if min(shape, default=0) < 0:
            raise ValueError("its shape is negative")

    def blocks() -> Iterator[np.ndarray]:
        with _parsing_arrays(), opener() as stream:
            stream.read(start)
            while chunk := stream.read(CHUNK):
                yield np.frombuffer(chunk, dtype, len(chunk) // dtype.itemsize)

    def load() -> np.ndarray:
        within_limit(math.prod(shape) * dtype.itemsize / BYTES_A_NUMBER, "numbers in the data")
        with _parsing_arrays(), opener() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return Stored(shape, dtype, blocks, load)


def _npz(file: Contents) -> dict[str, Stored] | None:
    @contextmanager
    def member(name: str) -> Iterator[IO[bytes]]:
        with file.open() as stream, zipfile.ZipFile(stream) as archive, archive.open(name) as inner:
            yield inner

    with _parsing_arrays(), file.open() as stream:
        members = zip_members(stream)
    names = [entry.filename for entry in members]
    if not holds_arrays(names):
        return None
    arrays = {name.removesuffix(".npy"): _npy(partial(member, name)) for name in names}
    if not {"format", "shape", "data"} <= arrays.keys():
        return arrays

    def load() -> Any:
        from scipy import sparse

        with _parsing_arrays(), file.open() as stream:
            return checked(sparse.load_npz(stream))

    within_limit(sum(entry.file_size for entry in members) / BYTES_A_NUMBER, "numbers in the data")
    with _parsing_arrays():
        shape = tuple(map(int, arrays["shape"].load()[:MOST_AXES]))
    summed = "indptr" not in arrays  # a list of coordinates may name an entry several times
    return {"array": arrays["data"]._replace(shape=shape, load=load, repeats=summed, sparse=True)}


def is_matrix_market(text: str) -> bool:
    return re.match(r"\s*%%?MatrixMarket", top_of(text), re.I) is not None


def check_matrix_market(text: str) -> bytes:
    """The text as SciPy wants it, once its stated size is known to be sane. Its start will do."""
    from scipy import io as scipy_io

    lines = filter(None, map(str.strip, text.split("\n")))
    tidy = re.sub(r"(?i)^%+MatrixMarket", "%%MatrixMarket", "\n".join(lines))
    raw = tidy.encode() + b"\n"
    with parsing("valid Matrix Market"):
        rows, columns, entries, *_ = scipy_io.mminfo(io.BytesIO(raw))
    if not rows or not columns:  # SciPy would divide by it, and end the process
        raise InputError("it has no agents", "Mend the line that gives its size.")
    if rows != columns:
        raise InputError(f"it is {rows} by {columns}", "An adjacency matrix is square.")
    within_limit(rows, "agents")
    within_limit(entries, "links")
    return raw


def read_matrix_market(text: str) -> Any:
    from scipy import io as scipy_io

    raw = check_matrix_market(text)
    with parsing("valid Matrix Market"):
        return scipy_io.mmread(io.BytesIO(raw), spmatrix=False)
