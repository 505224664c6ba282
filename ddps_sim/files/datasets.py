"""Rows of features with a label each: tables, LIBSVM, .npz and arrays."""

import math
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError, counted, listing, located
from ddps_sim.core.limits import within_limit
from ddps_sim.files.tables import MISSING, Cells, counts_columns, is_word, plain_name, read_cells
from ddps_sim.files.text import find, read_text

FORMATS = "CSV, TSV, LIBSVM or .npz"
LABEL_NAMES = ("label", "labels", "target", "class", "y")
DROP_MEND = 'Fill it in, or set problem.missing = "drop" to leave such rows out.'

Dataset = tuple[np.ndarray, np.ndarray]  # labels are numbers or words


@dataclass(frozen=True)
class Columns:
    label: int | str | None
    ignore: Sequence[int | str]
    drop_missing: bool
    words_allowed: bool


def read_dataset(path: Path, columns: Columns, encoding: str | None, notes: list[str]) -> Dataset:
    path = find(path)
    with located(path):
        if path.suffix.lower() == ".npz":
            return from_arrays(_npz(path), columns, notes, path.name)
        text = read_text(path, FORMATS, notes, encoding)
        if re.match(r"\s*([\[{<]|@relation)", text[:200], re.I) and path.suffix.lower() != ".csv":
            raise InputError("its format is not supported", f"Use {FORMATS}.")
        if re.search(
            r"^\s*[^\s,;#]+(\s+qid:\d+)?\s+\d+:[-+.\deE]+(\s+\d+:|\s*$)", text[:9999], re.M
        ):
            return from_arrays(_libsvm(text), columns, notes, f"{path.name} (LIBSVM)")
        return _table(read_cells(text, path.name, notes), columns, notes, path.name)


def _table(cells: Cells, columns: Columns, notes: list[str], name: str) -> Dataset:
    if cells.header is None and cells.width > 2 and counts_columns(cells.rows[0]):
        cells.take_header()
        notes.append(f"{name}: took the first row, which counts the columns, as the header.")
    cells.refuse_ragged_rows()
    ignored = {cells.column(column) for column in columns.ignore}
    if cells.has_row_names and 0 not in ignored:
        ignored.add(0)
        notes.append(f"{name}: left out the unnamed first column, as row names.")
    kept = [column for column in range(cells.width) if column not in ignored]
    label = _label_column(cells, columns.label, kept)
    features = [column for column in kept if column != label]
    if not features:
        raise InputError(
            "it has no column of features", f"Use {FORMATS}, with two or more columns."
        )
    within_limit(len(features), "features")

    mend = "Mend the cell, or name its column in problem.label or problem.ignore."
    rows = np.column_stack([cells.numbers(column, mend) for column in features])
    words = [row[label] for row in cells.rows]
    classes = {word.casefold() for word in words}
    if columns.words_allowed and any(map(is_word, classes)):
        blanks = MISSING - (
            {"-", "none"} if len(classes) == 2 else set()
        )  # + and -, or none and some
        labels, no_label = np.array(words), np.array([w.casefold() in blanks for w in words])
    else:
        labels = cells.numbers(label, "This kind of problem needs a number as its label.")
        no_label = np.isnan(labels)

    gaps = np.column_stack([np.isnan(rows), no_label])
    if gaps.any() and not columns.drop_missing:
        row, column = np.argwhere(gaps)[0]
        place = cells.place(row, [*features, label][column])
        raise InputError("a value is missing", DROP_MEND, place=place)
    detail = f"; the label is {cells.title(label)}"
    if columns.ignore:
        detail += f"; ignored {listing(cells.title(column) for column in sorted(ignored))}"
    return _complete(rows, labels, gaps, notes, name, detail)


def _label_column(cells: Cells, label: int | str | None, kept: list[int]) -> int:
    if label is not None:
        return cells.column(label)
    names = [plain_name(name) for name in cells.header or []]
    named = [names.index(name) for name in LABEL_NAMES if name in names]
    if "x" in names and "y" in names:  # a coordinate
        named.remove(names.index("y"))
    return next((column for column in named if column in kept), kept[-1] if kept else 0)


def _complete(
    rows: np.ndarray, labels: np.ndarray, gaps: np.ndarray, notes: list[str], name: str, detail: str
) -> Dataset:
    broken = np.any(gaps, axis=1)
    if broken.all():
        raise InputError("every row lacks a value", "Name the empty column in problem.ignore.")
    if broken.any():
        detail += f"; dropped {counted(int(broken.sum()), 'row')} with a missing value"
        rows, labels = rows[~broken], labels[~broken]
    notes.append(
        f"{name}: {counted(len(rows), 'row')}, {counted(rows.shape[1], 'feature')}{detail}."
    )
    return rows, labels


def from_arrays(data: Any, columns: Columns, notes: list[str], name: str = "Arrays") -> Dataset:
    try:
        rows, labels = data
        within_limit(math.prod(getattr(rows, "shape", ())), "numbers in the data")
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


def _npz(path: Path) -> tuple[np.ndarray, np.ndarray]:
    mend = "Save it with numpy.savez(path, X=features, y=labels)."
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        within_limit(unpacked / 8, "numbers in the data")
        with np.load(path, allow_pickle=False) as stored:
            arrays = {key.casefold(): stored[key] for key in stored.files}
    except InputError:
        raise
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not an archive of plain arrays ({error})", mend) from None
    features = [arrays[key] for key in ("x", "features", "data", "arr_0") if key in arrays]
    labels = [arrays[key] for key in (*LABEL_NAMES, "arr_1") if key in arrays]
    if not features or not labels:
        raise InputError(f"it holds {listing(arrays) or 'nothing'}, not X and y", mend)
    return features[0], labels[0]


def _libsvm(text: str) -> tuple[np.ndarray, np.ndarray]:
    labels: list[float] = []
    rows, columns, values = list[int](), list[int](), list[float]()
    for number, line in enumerate(text.split("\n"), start=1):
        label, *pairs = line.partition("#")[0].split() or [""]
        if not label:
            continue
        with located(place=f"line {number}"):
            try:
                entries = [pair.split(":") for pair in pairs if not pair.startswith("qid:")]
                row = {int(index): float(value) for index, value in entries}
                labels.append(float(label))
            except ValueError:
                mend = 'Write it like "+1 3:0.5 7:1".'
                raise InputError("it is not a label and index:value pairs", mend) from None
            if len(row) < len(entries) or min(row, default=0) < 0:
                raise InputError("an index is repeated or negative", "Give each feature once.")
            within_limit(max(row, default=0), "features", "Renumber them from 1.")
        rows += [len(labels) - 1] * len(row)
        columns += row
        values += row.values()
    first = min(1, *columns)  # scikit-learn counts from 0
    width = max(columns) + 1 - first
    within_limit(len(labels) * width, "numbers in the data", "The data is held dense: use less.")
    dense = np.zeros((len(labels), width))
    dense[rows, np.array(columns) - first] = values
    return dense, np.array(labels)
