"""Square matrices, from tables and from files of arrays."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.units import SECONDS
from ddps_sim.files.arrays import (
    described,
    find_array,
    is_matrix_market,
    read_arrays,
    read_matrix_market,
)
from ddps_sim.files.formats import MOST_LISTED, refuse_known_text
from ddps_sim.files.keys import FileKeys, MeasureKeys
from ddps_sim.files.networks.sizes import check_array, check_text
from ddps_sim.files.stored import Stored
from ddps_sim.files.tables.cells import NO_ANSWER, Cells, counts_columns, is_word
from ddps_sim.files.tables.measures import without_units
from ddps_sim.files.tables.tables import read_cells
from ddps_sim.files.text import opened

FORMATS = "a square table, Matrix Market, .npy, .npz or .mat"
_AS_TEXT = "Save a square matrix in it, or save a list of edges as text with numpy.savetxt."
_MATCH_LABELS = (
    "Mend a label that is misspelt. Otherwise remove each such row and column, or add the one "
    "that it lacks."
)
_WITH_UNIT = re.compile(r"\d ?[nuµμm]?s(ec)?$", re.M | re.I)


@dataclass(frozen=True)
class Matrix:
    names: list[str] | None
    values: Any  # dense or sparse; NaN where a cell is empty
    remark: str = ""  # on what was left out
    unit: str | None = None  # of the values, if cells state their own
    signed: bool = False  # whether the file says that it has negative weights


def read_matrix(
    path: Path, notes: list[str], keys: FileKeys | None = None
) -> tuple[Any, list[str] | None]:
    """A square matrix of numbers, dense or sparse, and its labels if it has any."""
    keys = keys or FileKeys()
    with opened(path) as file:
        if (arrays := read_arrays(file, keys, notes, square=True)) is not None:
            return sparse.csr_array(the_square(arrays, keys).values), None
        check_text(file, keys)
        text = file.text(FORMATS, notes, keys)
        if is_matrix_market(text):
            if (market := read_matrix_market(text)).dtype.kind == "c":
                raise InputError("its numbers are complex", "Give it real ones.")
            return sparse.csr_array(market, dtype=float), None
        refuse_known_text(text, file, FORMATS)
        if not (matrix := as_matrix(read_cells(text, file.name, keys, notes), no_link=False)):
            raise not_square(keys)
        return np.nan_to_num(matrix.values), matrix.names


def not_square(keys: FileKeys) -> InputError:
    lines = f"{keys.key_prefix}lines"
    choose = f"check {lines}" if keys.lines else f"choose the lines of the matrix with {lines}"
    return InputError("it is not a square matrix", f"Give it as many rows as columns, or {choose}.")


def or_one_way(keys: FileKeys) -> str:
    """What follows the advice to set a unit, since times in a matrix are halved by default."""
    if not isinstance(keys, MeasureKeys) or keys.times is not None:
        return ""
    return (
        " The times are then halved as round trips, unless you also set "
        f'{keys.key_prefix}times = "one-way".'
    )


def the_square(arrays: dict[str, Stored], keys: FileKeys) -> Matrix:
    """The matrix that `variable` names, or else the only square one of real numbers."""
    key = f"{keys.key_prefix}variable"
    square = [name for name, a in arrays.items() if a.is_table and a.shape[0] == a.shape[1]]
    if isinstance(keys.variable, list):
        raise InputError("a matrix is one array", f"Give {key} one name.")
    if keys.variable is not None:
        name = find_array(arrays, keys.variable, key)
        if name not in square:
            cause = f"{described({name: arrays[name]})} is not a square matrix of numbers"
            raise InputError(cause, f"Change {key} to {listing(square)}." if square else _AS_TEXT)
        square = [name]
    else:  # MATLAB's scalars are 1 by 1
        square = [name for name in square if arrays[name].shape[0] > (len(arrays) > 1)]
    if len(square) != 1:
        names = listing((f'"{name}"' for name in square), most=20)
        raise InputError(
            f"it holds {described(arrays)}, not one square matrix of numbers",
            f"Set {key} to one of {names}." if square else _AS_TEXT,
        )
    check_array(stored := arrays[square[0]])
    if not sparse.issparse(values := stored.load()):
        cells = np.nonzero(values)  # only these become floats
        values = sparse.coo_array((values[cells].astype(float), cells), shape=values.shape)
    others = listing(name for name in arrays if name not in square)
    remark = f"; using {square[0]} and not {others}" * bool(others)
    return Matrix(None, values.astype(float, copy=False), remark)


def as_matrix(cells: Cells, no_link: bool = True) -> Matrix | None:
    """The table as a matrix, with labels on top, on the left, both or neither; if it is square.

    With `no_link`, a cell such as "inf" or "timeout" is as good as empty.
    """
    if cells.header is None and cells.keys.header is None and _has_labels_on_top(cells.rows):
        cells = replace(cells, header=cells.rows[0], rows=cells.rows[1:], lines=cells.lines[1:])
    header, rows = cells.header, cells.rows
    size, width = len(rows), len(rows[-1])
    side = width - size  # columns before the numbers
    top = header[-size:] if header else None
    left = None
    if side > 0 and size > 1 and all(len(row) == width for row in rows):
        columns = [cells.cells(column) for column in range(side)]
        agreeing = (c for c in columns if _folded(c) == _folded(top or []))
        left = next(agreeing, columns[0] if side == 1 else None)
    lopsided = not side and header and all(is_word(r[0]) and r[0] in header for r in rows[-3:-1])
    if size < 2 or lopsided or (side and not left) or any(len(row) != width for row in rows):
        labels = {cell for cell in header or [] if is_word(cell) or cells.has_row_names} - {""}
        if len(labels) > 1 and len(labels & {cell for row in rows for cell in row}) > 1:
            cells.refuse_ragged_rows()
            cause = f"it has the labels of a matrix, but {size} rows of {width} cells"
            mend = "Give it one row and one column for each agent, labels first."
            side = max(range(width), key=lambda column: len(labels & set(cells.cells(column))))
            across = (header or [])[side + 1 :]
            if unmatched := _unmatched(cells.cells(side), across):
                raise InputError(f"{cause}: {unmatched}", _MATCH_LABELS)
            raise InputError(cause, mend)
        return None
    if left and header is None and len(set(left)) == 1:
        return None  # edges, each with the same tag
    if left and header is None and not all(map(is_word, left)):
        hollow = all(row[n].strip("0.,e+-") == "" for n, row in enumerate(rows, start=1))
        if not hollow or len(set(left)) < size:
            return None  # numbers on the left are labels only beside an empty diagonal
    body = [["" if no_link and c.casefold() in NO_ANSWER else c for c in row] for row in rows[:9]]
    if 2 * sum(is_word(row[max(side, 1)]) for row in body) > len(body):
        return None  # named edges. A word or two is a damaged cell, and is refused below

    if header and len(header) == size < width:  # no corner
        cells = replace(cells, header=[""] * side + header)
    cells.refuse_ragged_rows()
    timed = no_link and any(_WITH_UNIT.search("\n".join(row[side:])) for row in rows)
    unit = getattr(cells.keys, "unit", None)
    values = np.column_stack(
        [
            _times(cells, c, unit) if timed else _numbers(cells, c, no_link)
            for c in range(side, width)
        ]
    )
    names = left or top
    _refuse_repeats(names or [])
    numbered = top and counts_columns([name.removeprefix("V") for name in top])  # R's V1, V2...
    if left and top and not (numbered and set(left) != set(top)):
        fold = str if set(left) == set(top) else str.casefold
        column = {fold(name): number for number, name in enumerate(top)}
        if set(column) != set(map(fold, left)) or len(column) < size:
            _refuse_repeats(list(map(fold, top)))
            cause = f"its rows and columns have different labels: {_unmatched(left, top)}"
            raise InputError(cause, _MATCH_LABELS)
        values = values[:, [column[fold(name)] for name in left]]
    unused = listing(cells.title(c) for c in range(side) if cells.cells(c) != left)
    remark = cells.check_counts(size) + f"; not using {unused}" * bool(unused)
    return Matrix(names, values, remark, (unit or "ms") if timed else None)


def _refuse_repeats(labels: list[str]) -> None:
    if repeated := [f'"{label}"' for label, count in Counter(labels).items() if count > 1]:
        cause = f"two rows or columns have the same label, {listing(repeated)}"
        raise InputError(cause, "Give each its own.")


def _unmatched(left: list[str], top: list[str]) -> str:
    """Words for the labels that have only a row or only a column."""
    phrases = []
    for these, those, lacking in ((left, top, "column"), (top, left, "row")):
        known = set(_folded(those))
        if alone := [f'"{label}"' for label in these if label.casefold() not in known]:
            phrases.append(f"there is no {lacking} for {listing(alone, most=MOST_LISTED)}")
    return ", and ".join(phrases)


def _folded(names: list[str]) -> list[str]:
    return sorted(name.casefold() for name in names)


def _has_labels_on_top(rows: list[list[str]]) -> bool:
    """Labels that are numbers do not look like a header."""
    first, left = rows[0], [row[0] for row in rows[1:]]
    mirrored = not first[0] and any(left) and sorted(first[1:]) == sorted(left)
    return mirrored or (len(rows) - 1 == len(first) > 2 and counts_columns(first))


def _times(cells: Cells, column: int, unit: str | None) -> np.ndarray:
    """In the given unit, or else in milliseconds."""
    bare, scale, _ = without_units(cells.cells(column), unit)
    values = cells.numbers(column, cells=bare)
    if (unknown := np.isnan(scale) & (values > 0)).any():
        mend = f"Write it in the cell, or set {cells.keys.key_prefix}unit.{or_one_way(cells.keys)}"
        place = cells.place(int(unknown.argmax()), column)
        raise InputError("this time has no unit", mend, place=place)
    return values * np.nan_to_num(scale / SECONDS[unit or "ms"], nan=1)


def _numbers(cells: Cells, column: int, no_link: bool) -> np.ndarray:
    written = cells.cells(column)
    if no_link and not NO_ANSWER.isdisjoint(map(str.casefold, written)):
        written = ["" if cell.casefold() in NO_ANSWER else cell for cell in written]
    return cells.numbers(column, cells=written)
