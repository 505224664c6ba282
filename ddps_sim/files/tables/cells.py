"""A table of cells, and the numbers in them."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ddps_sim.core.errors import InputError, counted, suggest
from ddps_sim.files.keys import FileKeys

SAMPLED_ROWS = 200  # at most, for a look at what a table's columns hold

MISSING = {"", "?", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
NO_ANSWER = {"timeout", "timed out", "timedout", "lost", "loss", "*", "inf", "infinity", "∞"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(
    r"(?!(?:\d+\.){3}\d+$)"  # an address is a name
    r"[-+−]?(\d(?:[\d.,'’]|[ \u202f]\d{3})*|[.,]\d+)([eE][-+]?\d+)? *(%|[nuµμm]?s)?"
)
_COMMA_NUMBER = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?\s*(%|[nuµμm]?s)?")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([\s.,'’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_NAMED_NUMBER = re.compile(r"[^\W\d]\w* ?= ?(?=[-+]?\.?\d)")  # as in time=10
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}\s*([nuµμm]?s)?")


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None or cell.casefold() in _TRUTHS


def is_word(cell: str) -> bool:
    return not looks_numeric(cell) and cell.casefold() not in MISSING


def counts_columns(row: list[str]) -> bool:
    """Whether a row is 0, 1, 2... or 1, 2, 3..., as pandas and people head columns with no name."""
    return any(all(cell == str(n) for n, cell in enumerate(row, first)) for first in (0, 1))


def plain_name(name: str) -> str:
    """'Mean_RTT (ms)' becomes 'mean rtt ms'."""
    return " ".join(re.findall(r"[^\W_]+|%", name.casefold()))


def usual(widths: Iterable[int]) -> tuple[int, int]:
    """The commonest width and its count. In a tie the later wins, as titles come first."""
    return max(reversed(Counter(widths).items()), key=lambda item: item[1])


def recurs_in(row: list[str], rows: list[list[str]]) -> bool:
    """Whether other rows have its words too. Then they are names or classes, and head nothing."""
    words = set(filter(is_word, row))
    again = {
        cell for other in rows if not words.isdisjoint(other) and other != row for cell in other
    }
    return len(words & again) >= min(2, len(words))


def spread(rows: Sequence[list[str]]) -> Sequence[list[str]]:
    """Some rows from all over the table, for a look at what its columns hold."""
    return rows[:: len(rows) // SAMPLED_ROWS + 1]


@dataclass
class Cells:
    """A table whose cells are still text, with the line that each row came from."""

    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]  # the line of the file that each row is on
    keys: FileKeys
    separator: str = ","
    comments: list[str] = field(default_factory=list)
    header_line: int = 0
    header_in_comment: bool = False
    counts: list[tuple[int, list[str]]] = field(default_factory=list)  # short rows on top, by line

    @property
    def width(self) -> int:
        return len(self.header) if self.header else usual(map(len, self.rows))[0]

    @property
    def has_row_names(self) -> bool:
        """pandas and R put them in a first column with no name."""
        return self.header is not None and self.header[0] in ("", "Unnamed: 0")

    def take_header(self) -> None:
        """Make the first row the header."""
        self.header = self.rows.pop(0)
        self.header_line = self.lines.pop(0)
        self.header_in_comment = False
        if not self.rows:
            raise InputError("it has a header and no rows", "Add the rows.")

    def only(self, rows: Collection[int]) -> Self:
        return replace(self, rows=[self.rows[r] for r in rows], lines=[self.lines[r] for r in rows])

    def says(self, pattern: str) -> bool:
        """Whether a comment starts with one of these words."""
        return any(re.match(rf"({pattern})\b", comment, re.I) for comment in self.comments)

    def refuse_ragged_rows(self, hint: str = "") -> None:
        """Blames the first line that differs from most."""
        width = self.width
        widths = Counter(map(len, self.rows))
        if set(widths) == {width}:
            return
        if self.header and width not in widths and len(self.rows) > 1:
            usual_width, _ = usual(widths.elements())
            raise self._wrong_width(self.header_line, self.header, usual_width, hint)
        odd = next(number for number, row in enumerate(self.rows) if len(row) != width)
        raise self._wrong_width(self.lines[odd], self.rows[odd], width, hint)

    def check_counts(self, *sizes: int) -> str:
        """Short rows of whole numbers on top must state the table's size. Gives words for that."""
        for line, row in self.counts:
            if not {int(cell) for cell in row} <= set(sizes):
                raise self._wrong_width(
                    line, row, self.width, "Nor does it give the size of the table."
                )
        return f"; line {self.counts[0][0]} gives its size" if self.counts else ""

    def or_set(self, key: str, how: str) -> str:
        """The end of a mend that advises a key, or nothing if the key is set already."""
        unset = getattr(self.keys, key) is None
        return f", or set {self.keys.key_prefix}{key}{how}" if unset else ""

    def _wrong_width(self, line: int, row: list[str], width: int, hint: str) -> InputError:
        or_lines = self.or_set("lines", " to the lines of the table alone")
        or_separator = self.or_set("separator", f" if it is not {self.separator!r}")
        return InputError(
            f"it has {counted(len(row), 'cell')} where {width} are expected",
            f"Mend or remove the line{or_lines}{or_separator}. {hint}",
            place=f"line {line}",
        )

    def column(self, name: int | str) -> int:
        """A column's index, from its name or its number from 1."""
        names = [cell.casefold() for cell in self.header or []]
        wanted = str(name).strip().casefold()
        if isinstance(name, str) and wanted in names:
            if names.count(wanted) > 1:
                raise InputError(f'two columns are named "{name}"', "Name it by its number.")
            return names.index(wanted)
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        if wanted.isdecimal():
            mend = f"Number it from 1 to {self.width}."
        elif self.header:
            mend = suggest(name, self.header)
        else:
            or_header = self.or_set("header", " = true if the first row has names")
            mend = f"Number it from 1 to {self.width}{or_header}."
        raise InputError(f'there is no column "{name}"', mend)

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def title(self, column: int) -> str:
        name = f' ("{self.header[column]}")' if self.header and self.header[column] else ""
        return f"column {column + 1}{name}"

    def place(self, row: int, column: int) -> str:
        return f"row {row + 1} (line {self.lines[row]}), {self.title(column)}"

    @cached_property
    def decimal_comma(self) -> bool:
        """Whether a comma is the decimal mark. '1,234' alone does not tell."""
        if self.keys.decimal:
            return self.keys.decimal == ","
        if self.separator == ";":  # as saved where it is, so that 1.200 may be twelve hundred
            dotted = (c for row in self.rows for c in row if "." in c and looks_numeric(c))
            first = next(dotted, "")
            if first and all(map(_THOUSANDS.fullmatch, [first, *dotted])):
                return True
        commas = [c for row in self.rows for c in row if "," in c and _COMMA_NUMBER.fullmatch(c)]
        settled = any(not _THOUSANDS.fullmatch(cell) for cell in commas)
        return settled or (bool(commas) and self.separator == ";")

    def number(self, cell: str, row: int, column: int, mend: str = "Mend the cell.") -> float:
        """The value of a cell, or NaN if it is missing."""
        if cell.casefold() in MISSING:
            return math.nan
        if cell.casefold() in _TRUTHS:
            return _TRUTHS[cell.casefold()]
        plain = cell.replace("−", "-")
        grouped = _GROUPED.fullmatch(plain)
        if grouped and self._surely_groups_thousands(grouped):
            whole, group_mark, fraction = grouped.groups()
            plain = f"{whole.replace(group_mark, '')}.{fraction or 0}"
        elif self.decimal_comma:
            plain = plain.translate(str.maketrans(",.", ".,"))
        try:
            value = float(plain)
            if math.isfinite(value) and "_" not in plain:
                return value
        except ValueError:
            if "," in plain and looks_numeric(cell) and not self.keys.decimal:
                raise InputError(
                    f'"{cell}" could have a decimal mark or a thousands separator',
                    f'Set {self.keys.key_prefix}decimal = "." or "," to the decimal mark, '
                    "and use that one throughout.",
                    place=self.place(row, column),
                ) from None
        if named := _NAMED_NUMBER.match(cell):
            mend = f'Take "{named[0]}" out of the cells of this column.'
        if row == 0 and self.header is None and self.keys.header is None:
            mend += f" If this row has names, set {self.keys.key_prefix}header = true."
        raise InputError(f'"{cell}" is not a finite number', mend, place=self.place(row, column))

    def _surely_groups_thousands(self, grouped: re.Match[str]) -> bool:
        """1,200.5 and 1 200 can each mean only one thing, but 1,200 can mean two."""
        whole, group_mark, fraction = grouped.groups()
        if fraction or group_mark not in ".,":
            return True
        decimal_mark = "," if self.decimal_comma else "."
        if group_mark == decimal_mark:
            return False
        return self.keys.decimal is not None or whole.count(group_mark) > 1

    def numbers(
        self, column: int, mend: str = "Mend the cell.", cells: list[str] | None = None
    ) -> np.ndarray:
        """`cells` stands in for the column's own, once units or such are taken off them."""
        cells = self.cells(column) if cells is None else cells
        if not self.decimal_comma and "_" not in "".join(cells):
            try:  # the quick way, for a clean column
                values = np.array(cells, dtype=float)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([self.number(cell, row, column, mend) for row, cell in enumerate(cells)])
