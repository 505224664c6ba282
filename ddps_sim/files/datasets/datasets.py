"""Rows of features with a label each: tables, ARFF, LIBSVM and arrays."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.limits import LIMITS, within_limit
from ddps_sim.files.arrays import described, read_arrays
from ddps_sim.files.commands import filled_in, in_python
from ddps_sim.files.datasets.arff import is_arff, read_arff
from ddps_sim.files.datasets.choosing import LABEL_NAMES, choose_arrays, is_name
from ddps_sim.files.datasets.features import read_feature
from ddps_sim.files.datasets.layout import (
    ONE_ROW_EACH,
    misfit,
    rearrangement,
    rearranging,
)
from ddps_sim.files.datasets.libsvm import is_libsvm, read_libsvm
from ddps_sim.files.formats import refuse_known_text, top_of, unsupported
from ddps_sim.files.keys import FileKeys
from ddps_sim.files.stored import Stored
from ddps_sim.files.tables.cells import (
    MISSING,
    Cells,
    counts_columns,
    is_word,
    looks_numeric,
    plain_name,
)
from ddps_sim.files.tables.tables import read_cells
from ddps_sim.files.text import Contents, opened

FORMATS = "CSV, TSV, LIBSVM or .npz, or else ARFF, .npy or .mat"
DROP_MEND = 'Fill it in, or set problem.missing = "drop" to leave such rows out.'
_FROM_MATRIX_MARKET = (
    in_python(
        "import scipy.io; scipy.io.savemat('$out.mat', {'T': scipy.io.mmread(open($file, 'rb'))})",
        "mat",
    )
    + " One of its columns must hold the labels."
)

SMALL = 200_000  # cells. Sparse data with no more is held dense
CROWDED = 1 / 3  # and so is sparse data with a larger share of its cells filled
BYTES_A_FEATURE = 10  # a file with fewer for each feature at the limit is not measured first

Dataset = tuple[Any, np.ndarray]  # the rows may be sparse, and the labels numbers or words


@dataclass(frozen=True)
class Columns:
    """What the scenario says about the columns of the data."""

    label: int | str | None
    ignore: Sequence[int | str]
    drop_missing: bool
    words_allowed: bool
    categorical: Sequence[int | str] = ()


def read_dataset(path: Path, columns: Columns, keys: FileKeys, notes: list[str]) -> Dataset:
    with opened(path) as file:
        arrays = read_arrays(file, keys, notes)
        if arrays is not None:
            return _stored(arrays, columns, keys, notes, file)
        _check_width(file, columns, keys)
        text = file.text(FORMATS, notes, keys)
        if is_arff(text):
            cells, classes = read_arff(text, keys)
            return _table(cells, classes, columns, notes, f"{file.name} (ARFF)")
        if is_libsvm(text):
            return from_arrays(read_libsvm(text), columns, notes, f"{file.name} (LIBSVM)")
        if top_of(text.lstrip()).casefold().startswith("%%matrixmarket"):
            raise unsupported("Matrix Market", filled_in(_FROM_MATRIX_MARKET, file), FORMATS)
        refuse_known_text(text, file, FORMATS)
        cells = read_cells(text, file.name, keys, notes, lambda row: _names_label(row, columns))
        if cells.header is None and keys.header is None and _heads_the_rest(cells):
            cells.take_header()
            notes.append(
                f"{file.name}: took line {cells.header_line} as the header. "
                "If it is a row, set problem.header = false."
            )
        return _table(cells, (), columns, notes, file.name)


def _check_width(file: Contents, columns: Columns, keys: FileKeys) -> None:
    """Refuse a table with too many columns by its first rows, before the rest is split up."""
    most = LIMITS["features"] + len(columns.ignore) + 2  # with the label and row names
    start = next(file.pieces(keys), "") if file.size > BYTES_A_FEATURE * most else ""
    if start.count("\n") * most < len(start) and not is_libsvm(start):
        try:
            width = read_cells(start, "", keys, []).width
        except InputError:
            return  # the reader will say why
        if width > most:
            raise InputError(
                f"it is past the limit of {LIMITS['features']:,} features", "Use fewer."
            )


def _names_label(row: list[str], columns: Columns) -> bool:
    """Whether it is a header, by a name that is unlikely to be a class too."""
    given = [name for name in (columns.label, *columns.ignore) if not str(name).isdecimal()]
    names = {str(name).casefold() for name in given if name and len(str(name)) > 1}
    if not names and all(map(is_word, row[1:])) and not looks_numeric(row[0]):
        names = {"label", "target"}
    return len(row) > 1 and bool(names & {cell.casefold() for cell in row})


def _heads_the_rest(cells: Cells) -> bool:
    """Whether the first row counts the columns, or has words that their columns never have."""
    first = cells.rows[0]
    below = cells.rows[1:]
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
        mend = f"Use {FORMATS}, with two or more columns{cells.or_set('separator', '')}."
        raise InputError("it has no column of features", mend)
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
    words = [
        f"{cells.title(column)} [{listing(feature.words)}]"
        for column, feature in zip(kept, features, strict=True)
        if feature.words
    ]
    if words:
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
    last = kept[-1] if kept else 0
    return next((column for column in named if column in kept), last)


def _labels(cells: Cells, column: int, words_allowed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The labels, and where they are missing."""
    words = cells.cells(column)
    classes = {word.casefold() for word in set(words)}
    if words_allowed and any(map(is_word, classes)):
        blanks = MISSING
        if len(classes) == 2:  # as in + and -, or none and some
            blanks = MISSING - {"-", "none"}
        return np.array(words), np.array([word.casefold() in blanks for word in words])
    labels = cells.numbers(column, "This kind of problem needs a number as its label.")
    return labels, np.isnan(labels)


def _complete(
    features: Any,
    labels: np.ndarray,
    gaps: np.ndarray,
    notes: list[str],
    name: str,
    detail: str,
) -> Dataset:
    """Leave out the rows with gaps, and note the size of what is left."""
    whole = ~np.any(gaps, axis=1)
    if not whole.any():
        raise InputError("every row lacks a value", "Name the empty column in problem.ignore.")
    if not whole.all():
        detail += f"; dropped {counted(int((~whole).sum()), 'row')} with a missing value"
    if isinstance(features, list):
        count = sum(feature.count(whole) for feature in features)
        mend = "Name some in problem.ignore."
        within_limit(count, "features", mend)
        within_limit(count * len(whole), "numbers in the data", mend)
        rows = np.hstack([feature.columns(whole) for feature in features])
    else:
        rows = features if whole.all() else features[whole]
    notes.append(
        f"{name}: {counted(rows.shape[0], 'row')}, {counted(rows.shape[1], 'feature')}{detail}."
    )
    return rows, labels[whole]


def _stored(
    arrays: dict[str, Stored], columns: Columns, keys: FileKeys, notes: list[str], file: Contents
) -> Dataset:
    """Features and labels, or a lone table whose label is one of its columns."""
    name = file.name
    features, labels = choose_arrays(arrays, columns.label, keys.variable)
    if others := listing(key for key in arrays if key not in (features, labels)):
        notes.append(f"{name}: using {listing(filter(None, (features, labels)))}, not {others}.")
    for chosen in filter(None, (features, labels)):
        if not arrays[chosen].sparse:
            within_limit(math.prod(arrays[chosen].shape), "numbers in the data")
    widest = "sparse features" if arrays[features].sparse else "features"
    width = math.prod(arrays[features].shape[1:])
    if labels is None:  # one of the columns holds them
        width -= 1
    within_limit(width, widest)
    table = arrays[features].load()
    if labels is not None:
        if is_name(columns.label):
            columns = replace(columns, label=None)
        targets = arrays[labels].load()
        if change := rearrangement(table.shape, targets):
            raise misfit(table.shape, targets.shape, rearranging(file, features, labels, change))
        return from_arrays((table, targets), columns, notes, name)
    if not arrays[features].is_table or table.shape[1] < 2:
        raise InputError(
            f"{described({features: arrays[features]})} is not a table of features and labels",
            "Save it with `numpy.savez(path, X=features, y=labels)`, or as X and y from MATLAB.",
        )
    if sparse.issparse(table):
        table = sparse.csc_array(table)
    label = str(columns.label or table.shape[1])
    if not label.isdecimal() or not 1 <= int(label) <= table.shape[1]:
        raise InputError(f'there is no column "{label}"', f"Number it from 1 to {table.shape[1]}.")
    columns = replace(columns, label=None, ignore=[*columns.ignore, label])
    named = f"{name} (the label is column {label})"
    return from_arrays((table, table[:, [int(label) - 1]]), columns, notes, named)


def from_arrays(data: Any, columns: Columns, notes: list[str], name: str = "Arrays") -> Dataset:
    rows, labels = _as_arrays(data, columns.words_allowed)
    within_limit(rows.shape[1], "sparse features" if sparse.issparse(data[0]) else "features")
    if columns.label is not None:
        raise InputError("its labels are apart from its features", "Remove problem.label.")
    if columns.categorical:
        raise InputError("only a table has categorical columns", "Remove problem.categorical.")
    ignore = [int(column) - 1 if str(column).isdecimal() else -1 for column in columns.ignore]
    if not set(ignore) < set(range(rows.shape[1])):
        mend = f"Number them from 1 to {rows.shape[1]}, and leave at least one."
        raise InputError("problem.ignore does not fit its features", mend)

    if labels.dtype.kind == "U":
        no_label = np.isin(np.char.lower(labels), list(MISSING))
    else:
        no_label = ~np.isfinite(labels)
    kept = np.delete(np.arange(rows.shape[1]), ignore)
    if ignore:
        rows = rows[:, kept]
    no_feature = ~np.isfinite((0 * rows) @ np.ones(len(kept)))  # for sparse rows too
    gaps = np.column_stack([no_feature, no_label])
    if gaps.any() and not columns.drop_missing:
        row, is_label = np.argwhere(gaps)[0]
        cells = rows[[row]].toarray() if sparse.issparse(rows) else rows[row]
        where = "the label" if is_label else f"column {kept[np.isfinite(cells).argmin()] + 1}"
        raise InputError("a value is missing", DROP_MEND, place=f"row {row + 1}, {where}")
    detail = f"; held sparse, with {rows.nnz:,} entries" if sparse.issparse(rows) else ""
    return _complete(rows, labels, gaps, notes, name, detail)


def _as_arrays(data: Any, words_allowed: bool) -> Dataset:
    """Rows of floats, and for each a label that is a float or a word."""
    try:
        rows, labels = data
        within_limit(_numbers_held(rows), "numbers in the data")
        if np.iscomplexobj(rows) or np.iscomplexobj(labels):
            raise ValueError("they are complex")
        if sparse.issparse(labels):
            within_limit(math.prod(labels.shape), "numbers in the data")
            labels = labels.toarray()
        rows = _floats(rows)
        given = np.asarray(labels)
        labels = np.ravel(given)
        if words_allowed and labels.dtype.kind in "OSU":
            labels = np.char.strip(labels.astype(str))
        else:
            labels = labels.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"it is not a pair of arrays of numbers ({error})",
            "Give a path, or (features, labels).",
        ) from None
    if rows.ndim != 2 or rows.shape[0] != len(labels) or 0 in rows.shape:
        change = rearrangement(rows.shape, given)
        raise misfit(rows.shape, given.shape, change.words if change else ONE_ROW_EACH)
    return rows, labels


def _numbers_held(rows: Any) -> int:
    """Sparse rows take one for each entry, and one for each row."""
    if sparse.issparse(rows):
        return rows.nnz + rows.shape[0]
    return math.prod(getattr(rows, "shape", ()))


def _floats(rows: Any) -> Any:
    if not sparse.issparse(rows):
        return np.array(rows, dtype=float)
    cells = math.prod(rows.shape)
    rows = sparse.csr_array(rows, dtype=float, copy=True)
    rows.sum_duplicates()
    crowded = CROWDED * cells < rows.nnz and cells <= LIMITS["numbers in the data"]
    return rows.toarray() if cells <= SMALL or crowded else rows
