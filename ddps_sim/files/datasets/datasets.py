"""Rows of features with a label each: tables, ARFF, LIBSVM and arrays."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.files.arrays import read_arrays
from ddps_sim.files.datasets.arff import is_arff, read_arff
from ddps_sim.files.datasets.features import Feature, read_feature
from ddps_sim.files.datasets.libsvm import is_libsvm, read_libsvm
from ddps_sim.files.formats import refuse_known_text, unsupported
from ddps_sim.files.keys import FileKeys
from ddps_sim.files.tables.cells import (
    MISSING,
    Cells,
    counts_columns,
    is_word,
    looks_numeric,
    plain_name,
)
from ddps_sim.files.tables.tables import read_cells
from ddps_sim.files.text import opened

FORMATS = "CSV, TSV, LIBSVM or .npz, or else ARFF, .npy or .mat"
LABEL_NAMES = ("label", "labels", "target", "class", "y")
DROP_MEND = 'Fill it in, or set problem.missing = "drop" to leave such rows out.'

Dataset = tuple[np.ndarray, np.ndarray]  # labels are numbers or words


@dataclass(frozen=True)
class Columns:
    label: int | str | None
    ignore: Sequence[int | str]
    drop_missing: bool
    words_allowed: bool
    categorical: Sequence[int | str] = ()


def read_dataset(path: Path, columns: Columns, keys: FileKeys, notes: list[str]) -> Dataset:
    with opened(path) as file:
        if (arrays := read_arrays(file.raw)) is not None:
            return _stored(arrays, columns, notes, file.name)
        text = file.text(FORMATS, notes, keys.encoding)
        if is_arff(text):
            return _table(*read_arff(text, keys), columns, notes, f"{file.name} (ARFF)")
        if is_libsvm(text):
            return from_arrays(read_libsvm(text), columns, notes, f"{file.name} (LIBSVM)")
        if text.lstrip()[:14].casefold() == "%%matrixmarket":
            way_out = "Load it with scipy.io.mmread, and give (features, labels) from Python."
            raise unsupported("Matrix Market", way_out, FORMATS)
        refuse_known_text(text, FORMATS)
        cells = read_cells(text, file.name, keys, notes, lambda row: _names_label(row, columns))
        if cells.header is None and keys.header is None and _heads_the_rest(cells):
            cells.take_header()
            notes.append(
                f"{file.name}: took line {cells.header_line} as the header. "
                "If it is a row, set problem.header = false."
            )
        return _table(cells, (), columns, notes, file.name)


def _names_label(row: list[str], columns: Columns) -> bool:
    """Whether it is a header, by a name that is unlikely to be a class too."""
    given = [name for name in (columns.label, *columns.ignore) if not str(name).isdecimal()]
    names = {str(name).casefold() for name in given if name and len(str(name)) > 1}
    if not names and all(map(is_word, row[1:])) and not looks_numeric(row[0]):
        names = {"label", "target"}
    return len(row) > 1 and bool(names & {cell.casefold() for cell in row})


def _heads_the_rest(cells: Cells) -> bool:
    """Whether the first row counts the columns, or has words that their columns never have."""
    first, below = cells.rows[0], cells.rows[1:]
    if len(first) > 2 and counts_columns(first):
        return True
    return len(below) > 1 and all(
        is_word(cell) and not any(row[column : column + 1] == [cell] for row in below)
        for column, cell in enumerate(first)
    )


def _table(
    cells: Cells, classes: Collection[int], columns: Columns, notes: list[str], name: str
) -> Dataset:
    """`classes` are the columns that the file itself declares to be categorical."""
    cells.refuse_ragged_rows()
    width = cells.width
    detail = cells.check_counts(len(cells.rows), width, width - 1)
    ignored = {cells.column(column) for column in columns.ignore}
    if cells.has_row_names and 0 not in ignored:
        ignored.add(0)
        notes.append(f"{name}: left out the unnamed first column, as row names.")
    kept = [column for column in range(width) if column not in ignored]
    label = _label_column(cells, columns.label, kept)
    kept = [column for column in kept if column != label]
    if not kept:
        raise InputError(
            "it has no column of features", f"Use {FORMATS}, with two or more columns."
        )
    within_limit(len(kept), "features")

    classes = {*classes, *map(cells.column, columns.categorical)}
    features = [read_feature(cells, column, column in classes) for column in kept]
    labels, no_label = _labels(cells, label, columns.words_allowed)
    gaps = np.column_stack([*(np.isnan(feature.values) for feature in features), no_label])
    if gaps.any() and not columns.drop_missing:
        row, column = np.argwhere(gaps)[0]
        place = cells.place(row, [*kept, label][column])
        raise InputError("a value is missing", DROP_MEND, place=place)
    detail += f"; the label is {cells.title(label)}"
    hot = zip(kept, features, strict=True)
    if words := [f"{cells.title(c)} [{listing(f.words)}]" for c, f in hot if f.words]:
        detail += f"; one feature for each word in {listing(words)}"
    if columns.ignore:
        detail += f"; ignored {listing(cells.title(column) for column in sorted(ignored))}"
    return _complete(features, labels, gaps, notes, name, detail)


def _label_column(cells: Cells, label: int | str | None, kept: list[int]) -> int:
    if label is not None:
        return cells.column(label)
    names = [plain_name(name) for name in cells.header or []]
    named = [names.index(name) for name in LABEL_NAMES if name in names]
    if "x" in names and "y" in names:  # a coordinate
        named.remove(names.index("y"))
    return next((column for column in named if column in kept), kept[-1] if kept else 0)


def _labels(cells: Cells, column: int, words_allowed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The labels, and where they are missing."""
    words = cells.cells(column)
    classes = {word.casefold() for word in set(words)}
    if words_allowed and any(map(is_word, classes)):
        blanks = MISSING - ({"-", "none"} if len(classes) == 2 else set())  # + and -, none and some
        return np.array(words), np.array([word.casefold() in blanks for word in words])
    labels = cells.numbers(column, "This kind of problem needs a number as its label.")
    return labels, np.isnan(labels)


def _complete(
    features: np.ndarray | list[Feature],
    labels: np.ndarray,
    gaps: np.ndarray,
    notes: list[str],
    name: str,
    detail: str,
) -> Dataset:
    whole = ~np.any(gaps, axis=1)
    if not whole.any():
        raise InputError("every row lacks a value", "Name the empty column in problem.ignore.")
    if not whole.all():
        detail += f"; dropped {counted(int((~whole).sum()), 'row')} with a missing value"
    if isinstance(features, list):
        count, mend = sum(f.count(whole) for f in features), "Name some in problem.ignore."
        within_limit(count, "features", mend)
        within_limit(count * len(whole), "numbers in the data", mend)
        rows = np.hstack([feature.columns(whole) for feature in features])
    else:
        rows = features if whole.all() else features[whole]
    notes.append(
        f"{name}: {counted(len(rows), 'row')}, {counted(rows.shape[1], 'feature')}{detail}."
    )
    return rows, labels[whole]


def _stored(arrays: dict[str, Any], columns: Columns, notes: list[str], name: str) -> Dataset:
    """X and y, or a lone table whose label is one of its columns."""
    features = [key for key in ("x", "features", "data", "fea", "arr_0") if key in arrays]
    labels = [key for key in (*LABEL_NAMES, "gnd", "arr_1") if key in arrays]
    if features and labels:
        if others := listing(key for key in arrays if key not in (features[0], labels[0])):
            notes.append(f"{name}: not using {others}.")
        return from_arrays((arrays[features[0]], arrays[labels[0]]), columns, notes, name)
    table, *others_too = [*arrays.values()] or [np.zeros(0)]
    if others_too or table.ndim != 2 or table.shape[1] < 2 or table.dtype.kind not in "biuf":
        raise InputError(
            f"it holds {listing(arrays) or 'nothing'}, not X and y or one table of numbers",
            "Save it with numpy.savez(path, X=features, y=labels), or as X and y from MATLAB.",
        )
    within_limit(math.prod(table.shape), "numbers in the data")
    table = table.toarray() if hasattr(table, "toarray") else table
    label = str(columns.label or table.shape[1])
    if not label.isdecimal() or not 1 <= int(label) <= table.shape[1]:
        raise InputError(f'there is no column "{label}"', f"Number it from 1 to {table.shape[1]}.")
    columns = replace(columns, label=None, ignore=[*columns.ignore, label])
    named = f"{name} (the label is column {label})"
    return from_arrays((table, table[:, int(label) - 1]), columns, notes, named)


def from_arrays(data: Any, columns: Columns, notes: list[str], name: str = "Arrays") -> Dataset:
    try:
        rows, labels = data
        within_limit(math.prod(getattr(rows, "shape", ())), "numbers in the data")
        if np.iscomplexobj(rows) or np.iscomplexobj(labels):
            raise ValueError("they are complex")
        labels = labels.toarray() if hasattr(labels, "toarray") else labels
        rows = np.array(rows.toarray() if hasattr(rows, "toarray") else rows, dtype=float)
        labels = np.ravel(labels)
        words = columns.words_allowed and labels.dtype.kind in "OSU"
        labels = np.char.strip(labels.astype(str)) if words else labels.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"it is not a pair of arrays of numbers ({error})",
            "Give a path, or (features, labels).",
        ) from None
    if rows.ndim != 2 or len(rows) != len(labels) or not rows.size:
        raise InputError(
            f"features of shape {rows.shape} do not go with {counted(len(labels), 'label')}",
            "Give one row of features for each label.",
        )
    within_limit(rows.shape[1], "features")
    if columns.label is not None:
        raise InputError("its labels are apart from its features", "Remove problem.label.")
    if columns.categorical:
        raise InputError("only a table has categorical columns", "Remove problem.categorical.")
    ignore = [int(column) - 1 if str(column).isdecimal() else -1 for column in columns.ignore]
    if not set(ignore) < set(range(rows.shape[1])):
        mend = f"Number them from 1 to {rows.shape[1]}, and leave at least one."
        raise InputError("problem.ignore does not fit its features", mend)

    no_label = np.isin(np.char.lower(labels), list(MISSING)) if words else ~np.isfinite(labels)
    gaps = np.column_stack([~np.isfinite(rows), no_label])
    gaps[:, ignore] = False
    if gaps.any() and not columns.drop_missing:
        row, column = np.argwhere(gaps)[0] + 1
        where = "the label" if column > rows.shape[1] else f"column {column}"
        raise InputError("a value is missing", DROP_MEND, place=f"row {row}, {where}")
    return _complete(np.delete(rows, ignore, axis=1), labels, gaps, notes, name, "")
