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

FIRST_ROWS = 9  # by which a matrix is told from a list of named edges

FORMATS = "a square table, Matrix Market, .npy, .npz or .mat"
_AS_TEXT = "Save a square matrix in it, or save a list of edges as text with numpy.savetxt."
_MATCH_LABELS = (
    "Mend a label that is misspelt. Otherwise remove each such row and column, or add the one "
    "that it lacks."
)
_WITH_UNIT = re.compile(r"\d ?[nuµμm]?s(ec)?$", re.M | re.I)


@dataclass(frozen=True)
class Matrix:
    """A square table of numbers, with the labels of its rows if it has any."""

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
        arrays = read_arrays(file, keys, notes, square=True)
        if arrays is not None:
            return sparse.csr_array(the_square(arrays, keys).values), None
        check_text(file, keys)
        text = file.text(FORMATS, notes, keys)
        if is_matrix_market(text):
            market = read_matrix_market(text)
            if market.dtype.kind == "c":
                raise InputError("its numbers are complex", "Give it real ones.")
            return sparse.csr_array(market, dtype=float), None
        refuse_known_text(text, file, FORMATS)
        matrix = as_matrix(read_cells(text, file.name, keys, notes), no_link=False)
        if not matrix:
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
        fewest_rows = 2 if len(arrays) > 1 else 1
        square = [name for name in square if arrays[name].shape[0] >= fewest_rows]
    if len(square) != 1:
        names = listing((f'"{name}"' for name in square), most=MOST_LISTED)
        raise InputError(
            f"it holds {described(arrays)}, not one square matrix of numbers",
            f"Set {key} to one of {names}." if square else _AS_TEXT,
        )
    stored = arrays[square[0]]
    check_array(stored)
    values = stored.load()
    if not sparse.issparse(values):
        cells = np.nonzero(values)  # only these become floats
        values = sparse.coo_array((values[cells].astype(float), cells), shape=values.shape)
    others = listing(name for name in arrays if name not in square)
    remark = f"; using {square[0]} and not {others}" if others else ""
    return Matrix(None, values.astype(float, copy=False), remark)


def as_matrix(cells: Cells, no_link: bool = True) -> Matrix | None:
    """The table as a matrix, with labels on top, on the left, both or neither; if it is square.

    With `no_link`, a cell such as "inf" or "timeout" is as good as empty.
    """
    if cells.header is None and cells.keys.header is None and _has_labels_on_top(cells.rows):
        cells = replace(cells, header=cells.rows[0], rows=cells.rows[1:], lines=cells.lines[1:])
    header = cells.header
    size = len(cells.rows)
    width = len(cells.rows[-1])
    side = width - size  # columns before the numbers
    top = header[-size:] if header else None
    is_even = size > 1 and all(len(row) == width for row in cells.rows)
    left = _labels_on_the_left(cells, side, top) if is_even else None
    if not is_even or (side and not left) or (not side and _rows_start_with_labels(cells)):
        _refuse_if_labelled(cells)
        return None
    if _holds_edges(cells, side, left, no_link):
        return None

    if header and len(header) == size and side > 0:  # no corner
        cells = replace(cells, header=[""] * side + header)
    cells.refuse_ragged_rows()
    unit = None
    if no_link and any(_WITH_UNIT.search("\n".join(row[side:])) for row in cells.rows):
        given = getattr(cells.keys, "unit", None)
        columns = [_times(cells, column, given) for column in range(side, width)]
        unit = given or "ms"
    else:
        columns = [_numbers(cells, column, no_link) for column in range(side, width)]
    values = np.column_stack(columns)
    names = left or top
    _refuse_repeats(names or [])
    if left and top:
        values = _in_the_order_of_rows(values, left, top)
    remark = cells.check_counts(size)
    if unused := listing(cells.title(c) for c in range(side) if cells.cells(c) != left):
        remark += f"; not using {unused}"
    return Matrix(names, values, remark, unit)


def _labels_on_the_left(cells: Cells, side: int, top: list[str] | None) -> list[str] | None:
    """Of the columns before the numbers, the one that has the labels on top, or the only one."""
    columns = [cells.cells(column) for column in range(side)]
    for column in columns:
        if _folded(column) == _folded(top or []):
            return column
    return columns[0] if side == 1 else None


def _rows_start_with_labels(cells: Cells) -> bool:
    """Then a square table has too few columns of numbers."""
    header = cells.header
    if not header:
        return False
    return all(is_word(row[0]) and row[0] in header for row in cells.rows[-3:-1])


def _refuse_if_labelled(cells: Cells) -> None:
    """A table that is not square was still meant as a matrix if its headings come up as cells."""
    header = cells.header or []
    labels = {cell for cell in header if is_word(cell) or cells.has_row_names} - {""}
    if len(labels) < 2 or len(labels & {cell for row in cells.rows for cell in row}) < 2:
        return
    cells.refuse_ragged_rows()
    width = len(cells.rows[-1])
    cause = f"it has the labels of a matrix, but {len(cells.rows)} rows of {width} cells"
    left = max(range(width), key=lambda column: len(labels & set(cells.cells(column))))
    if unmatched := _unmatched(cells.cells(left), header[left + 1 :]):
        raise InputError(f"{cause}: {unmatched}", _MATCH_LABELS)
    raise InputError(cause, "Give it one row and one column for each agent, labels first.")


def _holds_edges(cells: Cells, side: int, left: list[str] | None, no_link: bool) -> bool:
    """Whether a table with the shape of a matrix is a list of edges all the same."""
    if left and cells.header is None:
        if len(set(left)) == 1:
            return True  # each with the same tag
        if not all(map(is_word, left)):  # numbers are labels only beside an empty diagonal
            diagonal = (row[n] for n, row in enumerate(cells.rows, start=1))
            if any(cell.strip("0.,e+-") for cell in diagonal) or len(set(left)) < len(left):
                return True
    sample = [row[max(side, 1)] for row in cells.rows[:FIRST_ROWS]]
    words = [cell for cell in sample if is_word(cell)]
    if no_link:
        words = [word for word in words if word.casefold() not in NO_ANSWER]
    return 2 * len(words) > len(sample)  # a word or two is a damaged cell, and is refused later


def _in_the_order_of_rows(values: np.ndarray, left: list[str], top: list[str]) -> np.ndarray:
    """Sort the columns by their labels, unless these only count them."""
    same = set(left) == set(top)
    if not same and counts_columns([name.removeprefix("V") for name in top]):  # R's V1, V2...
        return values
    fold = str if same else str.casefold
    column = {fold(name): number for number, name in enumerate(top)}
    if set(column) != set(map(fold, left)) or len(column) < len(left):
        _refuse_repeats(list(map(fold, top)))
        cause = f"its rows and columns have different labels: {_unmatched(left, top)}"
        raise InputError(cause, _MATCH_LABELS)
    return values[:, [column[fold(name)] for name in left]]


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
    first = rows[0]
    left = [row[0] for row in rows[1:]]
    mirrored = not first[0] and any(left) and sorted(first[1:]) == sorted(left)
    square_below = len(first) > 2 and len(first) == len(left)
    return mirrored or (square_below and counts_columns(first))


def _times(cells: Cells, column: int, unit: str | None) -> np.ndarray:
    """In the given unit, or else in milliseconds."""
    bare, scale, _ = without_units(cells.cells(column), unit)
    values = cells.numbers(column, cells=bare)
    unknown = np.isnan(scale) & (values > 0)
    if unknown.any():
        mend = f"Write it in the cell, or set {cells.keys.key_prefix}unit.{or_one_way(cells.keys)}"
        place = cells.place(int(unknown.argmax()), column)
        raise InputError("this time has no unit", mend, place=place)
    return values * np.nan_to_num(scale / SECONDS[unit or "ms"], nan=1)


def _numbers(cells: Cells, column: int, no_link: bool) -> np.ndarray:
    written = cells.cells(column)
    if no_link and not NO_ANSWER.isdisjoint(map(str.casefold, written)):
        written = ["" if cell.casefold() in NO_ANSWER else cell for cell in written]
    return cells.numbers(column, cells=written)
