"""Square tables: adjacency matrices and round-trip matrices."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError, located
from ddps_sim.files.tables import Cells, counts_columns, is_word, read_cells
from ddps_sim.files.text import read_text


@dataclass(frozen=True)
class Matrix:
    names: list[str] | None
    values: np.ndarray  # 0 where a cell is empty


def as_matrix(cells: Cells) -> Matrix | None:
    """The table as a matrix, with labels on top, on the left, both or neither; if it is square."""
    header, rows, lines = cells.header, cells.rows, cells.lines
    width = len(rows[-1])
    if header is None and len(rows) > 1:
        corner = not rows[0][0] and [row[0] for row in rows[1:]] != [""] * (len(rows) - 1)
        labelled = sorted(rows[0][1:]) == sorted(row[0] for row in rows[1:]) and corner
        if labelled or (len(rows) == width + 1 and width > 2 and counts_columns(rows[0])):
            header, rows, lines = rows[0], rows[1:], lines[1:]
    side = width - len(rows)  # 1 if each row starts with its label
    if side not in (0, 1) or len(rows) < 2 or any(len(row) != width for row in rows):
        if header and len(set(header) & {cell for row in rows for cell in row} - {""}) > 1:
            cause = f"it has the labels of a matrix, but {len(rows)} rows of {width} cells"
            raise InputError(cause, "Give it one row and one column for each agent, labels first.")
        return None
    left = [row[0] for row in rows] if side else None
    if left and header is None and not all(map(is_word, left)):
        return None
    if 2 * sum(is_word(cell) for row in rows[:9] for cell in row[side:9]) >= min(len(rows), 8) ** 2:
        return None  # named edges. A word or two is a damaged cell, and is refused below

    body = replace(cells, header=header, rows=rows, lines=lines)
    values = np.nan_to_num(np.column_stack([body.numbers(c) for c in range(side, width)]))
    top = header[-len(rows) :] if header else None
    names = left or top
    if names and len(set(names)) < len(names):
        raise InputError("two rows or columns have the same label", "Give each its own.")
    numbered = top and counts_columns([name.removeprefix("V") for name in top])  # R's V1, V2...
    if left and top and not (numbered and set(left) != set(top)):
        column = {name.casefold(): number for number, name in enumerate(top)}
        if set(column) != {name.casefold() for name in left}:
            raise InputError("its rows and columns have different labels", "Make them agree.")
        values = values[:, [column[name.casefold()] for name in left]]
    return Matrix(names, values)


def read_matrix(path: Path, notes: list[str]) -> tuple[Any, list[str] | None]:
    """A square matrix of numbers, dense or sparse, and its labels if it has any."""
    with located(path):
        matrix = as_matrix(read_cells(read_text(path, "a square table", notes), path.name, notes))
        if matrix is None:
            raise InputError("it is not a square matrix", "Give it as many rows as columns.")
    return matrix.values, matrix.names
