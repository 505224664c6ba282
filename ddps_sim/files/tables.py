"""Delimited text as a table of cells: finds the separator, the header and the decimal mark."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddps_sim.core.errors import InputError, counted, suggest

MISSING = {"", "?", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[-+−]?(\d(?:[\d.,']| \d{3})*|[.,]\d+)([eE][-+]?\d+)?\s*(%|[nuµm]?s)?")
_COMMA_NUMBER = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?\s*(%|[nuµm]?s)?")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])", re.I)  # a cell, not a comment
_GROUPED = re.compile(r"([-+]?\d{1,3}(?:([ .,'])\d{3})+)(?:(?!\2)[.,](\d+))?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None or cell.casefold() in _TRUTHS


def is_word(cell: str) -> bool:
    return not looks_numeric(cell) and cell.casefold() not in MISSING


def counts_columns(row: list[str]) -> bool:
    """Whether a row is 0, 1, 2... or 1, 2, 3..., as pandas and people head columns with no name."""
    return row in ([str(first + column) for column in range(len(row))] for first in (0, 1))


def plain_name(name: str) -> str:
    """'Mean_RTT (ms)' becomes 'mean rtt ms'."""
    return " ".join(re.findall(r"[^\W_]+|%", name.casefold()))


@dataclass
class Cells:
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]  # the line of the file that each row is on
    comments: list[str]
    separator: str
    header_in_comment: bool = False

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0])

    @property
    def has_row_names(self) -> bool:
        """pandas and R put them in a first column with no name."""
        return self.header is not None and self.header[0] in ("", "Unnamed: 0")

    def take_header(self) -> None:
        """Make the first row the header."""
        self.header = self.rows.pop(0)
        self.lines.pop(0)
        if not self.rows:
            raise InputError("it has a header and no rows", "Add the rows.")

    def refuse_ragged_rows(self, hint: str = "") -> None:
        for row, line in zip(self.rows, self.lines, strict=True):
            if len(row) != self.width:
                raise InputError(
                    f"it has {counted(len(row), 'cell')} where {self.width} are expected",
                    f"Mend or remove the line. {hint}",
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
        by_name = self.header and not wanted.isdecimal()
        raise InputError(
            f'there is no column "{name}"',
            suggest(name, self.header or []) if by_name else f"Number it from 1 to {self.width}.",
        )

    def title(self, column: int) -> str:
        name = f' ("{self.header[column]}")' if self.header and self.header[column] else ""
        return f"column {column + 1}{name}"

    def place(self, row: int, column: int) -> str:
        return f"row {row + 1} (line {self.lines[row]}), {self.title(column)}"

    @cached_property
    def decimal_comma(self) -> bool:
        """Whether a comma is the decimal mark. '1,234' alone does not tell."""
        if self.separator == ";":  # as saved where it is, so that 1.200 may be twelve hundred
            dotted = [
                cell for row in self.rows for cell in row if "." in cell and looks_numeric(cell)
            ]
            if dotted and all(_THOUSANDS.fullmatch(cell.replace(".", ",")) for cell in dotted):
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
        grouped = _GROUPED.fullmatch(plain)  # 1,200.5 and 1 200 can each mean only one thing
        if grouped and (grouped[3] or grouped[2] in " '"):
            plain = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
        elif self.decimal_comma:
            plain = plain.translate(str.maketrans(",.", ".,"))
        try:
            if math.isfinite(value := float(plain)) and "_" not in plain:
                return value
        except ValueError:
            if "," in plain and looks_numeric(cell):
                raise InputError(
                    f'"{cell}" could have a decimal mark or a thousands separator',
                    "Save numbers with one kind of decimal mark and no separators.",
                    place=self.place(row, column),
                ) from None
        raise InputError(f'"{cell}" is not a finite number', mend, place=self.place(row, column))

    def numbers(self, column: int, mend: str = "Mend the cell.") -> np.ndarray:
        cells = [row[column] for row in self.rows]
        if not self.decimal_comma and "_" not in "".join(cells):
            try:  # the quick way, for a clean column
                values = np.array(cells, dtype=float)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([self.number(cell, row, column, mend) for row, cell in enumerate(cells)])


def read_cells(text: str, name: str, notes: list[str]) -> Cells:
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), start=1):
        bare = line.strip()
        if bare.startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(bare):
            comments.append(bare.lstrip("#% \t"))
        elif bare.strip(',;\t "') and not re.fullmatch(r'"?sep=.?"?', bare):
            lines.append((number, line))
    if not lines:
        raise InputError("it has no rows", "Check that this is the right file.")

    separator = _separator([line for _, line in lines[:50] + lines[-50:]])
    try:
        numbered = list(_split(lines, separator))
    except csv.Error as error:
        raise InputError(f"it is not a table ({error})", "Check its quotation marks.") from None
    cells = Cells(None, [r for _, r in numbered], [n for n, _ in numbered], comments, separator)
    if comments:
        notes.append(f"{name}: skipped {counted(len(comments), 'comment line')}.")
    if skipped := _drop_titles(cells):
        notes.append(f"{name}: skipped {counted(skipped, 'line')} above the table.")
    _drop_empty_last_columns(cells)
    _find_header(cells)
    return cells


def _split(lines: list[tuple[int, str]], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [(number, " ".join(line.split())) for number, line in lines]
    reader = csv.reader(
        (line + "\n" for _, line in lines), delimiter=separator, skipinitialspace=True
    )
    for row in reader:
        yield lines[reader.line_num - 1][0], [cell.strip() for cell in row]


def _usual(widths: Iterable[int]) -> tuple[int, int]:
    """The commonest width and its count. In a tie the later wins, as titles come first."""
    return max(reversed(Counter(widths).items()), key=lambda item: item[1])


def _separator(sample: list[str]) -> str:
    """The first separator that most lines have. Commas are late, as they may be decimal marks."""
    unquoted = [re.sub(r'"[^"]*"|\{[^}]*\}', "q", line).strip(" ") for line in sample]
    for separator in "\t;|,":
        if 2 * sum(separator in line.strip() for line in unquoted) <= len(sample):
            continue
        spaced = all(re.search(r"\d +[-+]?\d", line) for line in unquoted[-5:])
        if separator in "\t," and spaced and all(map(looks_numeric, unquoted[-1].split())):
            return " "  # numbers set apart by a mixture of blanks
        return separator
    return " "


def _drop_titles(cells: Cells) -> int:
    """Remove the lines of prose above the table."""
    width, _ = _usual(len(row) for row in cells.rows[:200])
    skipped = 0
    while skipped < min(10, len(cells.rows) - 1):
        row, below = cells.rows[skipped], cells.rows[skipped + 1]
        filled = [cell for cell in row if cell]
        over_header = len(filled) < sum(map(is_word, below)) == sum(map(bool, below))
        short_header = len(row) == width - 1 > 1 and all(map(is_word, row))
        odd = (len(row) != width and not short_header) or (len(filled) == 1 < width)
        # A short or long row that has mostly numbers is damaged data, and must be reported.
        prose = is_word(row[0]) and 2 * sum(map(looks_numeric, filled)) <= len(filled)
        prose = prose and not any(row[0] in later for later in cells.rows[skipped + 2 : 200])
        metadata = row[0].startswith("{") and row[-1].endswith("}")  # a line of JSON, as in k7
        if not (metadata or (prose and (odd or over_header))):
            break
        skipped += 1
    del cells.rows[:skipped], cells.lines[:skipped]
    return skipped


def _drop_empty_last_columns(cells: Cells) -> None:
    used = max(max((i for i, cell in enumerate(row) if cell), default=0) for row in cells.rows) + 1
    for row in cells.rows:
        del row[used:]


def _find_header(cells: Cells) -> None:
    """The first row is a header if it has a word above a column of numbers."""
    first, below = cells.rows[0], cells.rows[1:20]
    if below and len(first) == len(below[0]) - 1 > 1 and all(map(is_word, first)):
        first.insert(0, "")  # R writes no heading over its row names
    numeric = [
        column
        for column in range(len(first))
        if any(column < len(row) and looks_numeric(row[column]) for row in below)
    ]
    words = sum(is_word(first[column]) for column in numeric)
    # One word among numbers is a damaged row, unless the numbers only count the columns.
    counts = counts_columns([cell for cell in first if looks_numeric(cell)])
    indexed = not first[0] and len(first) > 2 and below and counts_columns([r[0] for r in below])
    if 2 * words > len(numeric) or (counts and (words or indexed)):
        cells.take_header()
    elif cells.comments:  # NumPy and SNAP write the header as the last comment
        _, names = next(_split([(0, cells.comments[-1] or "-")], cells.separator))
        if len(names) == len(first) > 1 and all(map(is_word, names)):
            cells.header, cells.header_in_comment = names, True
