"""Delimited text as a table. Each line is a row, the header or a comment, or else is reported."""

import re
from collections.abc import Callable
from itertools import islice

from ddps_sim.core.errors import InputError, counted
from ddps_sim.files.keys import FileKeys
from ddps_sim.files.tables.cells import (
    NO_ANSWER,
    Cells,
    counts_columns,
    is_word,
    looks_numeric,
    recurs_in,
    spread,
    usual,
)
from ddps_sim.files.tables.separators import find_separator, split

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])", re.I)  # a cell, not a comment
_RULE = re.compile(r"[|+: ]*(---|===)[-=|+: \t]*|```\w*")
_STATED_SEPARATOR = re.compile(r'"?sep=(.?)"?[,;]*')  # for spreadsheets
_TOTALS = re.compile(r"((grand )?totals?|sum|mean|average):?", re.I)

MOST_TITLES = 50  # lines of prose above a table
MOST_SIZES = 3  # numbers in a line that gives a table's size: rows, columns and entries
MOST_DIGITS = 11  # of such a number
FIRST_ROWS = 20  # below a possible header, all of which are compared with it

Recogniser = Callable[[list[str]], bool]


def read_cells(
    text: str,
    name: str,
    keys: FileKeys,
    notes: list[str],
    has_names: Recogniser = lambda row: False,
    separator: str | None = None,
) -> Cells:
    """`has_names` says whether a row has the names that the caller looks for."""
    lines, numbers, comments, stated = _sort_lines(text)
    if not lines:
        mend = "Check that this is the right file"
        if keys.lines is not None:
            mend += f", and that {keys.key_prefix}lines takes in its rows"
        raise InputError("it has no rows", f"{mend}.")

    separator = keys.separator or separator or stated
    separator = separator or find_separator(lines, f"{keys.key_prefix}separator")
    rows, starts = split(lines, numbers, separator)
    cells = Cells(None, rows, starts, keys, separator, [*comments.values()])

    def known_header(row: list[str]) -> bool:
        return has_names(row) and not recurs_in(row, cells.rows)

    if comments:
        notes.append(f"{name}: skipped {counted(len(comments), 'comment line')}.")
    if joined := len(lines) - len(cells.rows):
        notes.append(f"{name}: quotation marks join {counted(joined, 'line')} to the row above.")
    if re.fullmatch(r"[\d ]+", lines[0]) and len(cells.rows[0]) == 1 and cells.width > 1:
        cells.rows[0] = lines[0].split()  # sizes, which need not be set apart as the cells are
    if skipped := _drop_titles(cells, known_header):
        notes.append(f"{name}: skipped {counted(skipped, 'line')} above the table.")
    while len(cells.rows) > 2 and _is_total(cells.rows):
        line = cells.lines.pop()
        total = cells.rows.pop()
        notes.append(f'{name}: skipped line {line}, "{total[0]}".')
    _drop_empty_last_columns(cells)
    _set_counts_aside(cells)
    if keys.header is False:
        return cells
    if keys.header or known_header(cells.rows[0]) or _starts_with_header(cells.rows):
        cells.take_header()
        _allow_for_row_names(cells, quoted='"' in lines[-1])
        if repeats := _drop_repeats_of_header(cells):
            notes.append(f"{name}: skipped {counted(repeats, 'repeat')} of the header.")
    elif above := [number for number in comments if number < cells.lines[0]]:
        _header_from_comment(cells, comments[above[-1]], above[-1])
    return cells


def _sort_lines(text: str) -> tuple[list[str], list[int], dict[int, str], str]:
    """The lines with cells, their numbers, the comments by line, and any separator it states."""
    lines = []
    numbers = []
    comments = {}
    separator = ""
    for number, line in enumerate(text.split("\n"), start=1):
        bare = line.strip()
        if bare[:1].isalnum() and not bare.startswith("sep="):  # most lines, so first
            pass
        elif not bare:
            continue
        elif (bare[0] in "#%" and not _SPREADSHEET_ERROR.match(bare)) or _RULE.fullmatch(bare):
            comments[number] = bare.lstrip("#% \t")
            continue
        elif stated := _STATED_SEPARATOR.fullmatch(bare):
            separator = separator or stated[1]
            continue
        elif not bare.strip(',;|\t "'):
            continue
        lines.append(line)
        numbers.append(number)
    return lines, numbers, comments, separator


def is_size(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= MOST_DIGITS


def _recurs(cell: str, rows: list[list[str]], start: int) -> bool:
    return any(cell in row for row in islice(rows, start, None))


def _drop_titles(cells: Cells, known_header: Recogniser) -> int:
    """Remove the lines of prose above the table."""
    rows = cells.rows
    width, _ = usual(map(len, rows))
    top = rows[: min(MOST_TITLES, len(rows) - 1)]
    named = (n for n, row in enumerate(top) if len(row) == len(rows[n + 1]) and known_header(row))
    header = next(named, None)
    skipped = 0
    while skipped < len(top) and skipped != header:
        row = rows[skipped]
        is_metadata = row[0].startswith("{") and row[-1].endswith("}")  # a line of JSON, as in k7
        if not is_metadata and not _is_prose(cells, skipped, width, header is not None):
            break
        skipped += 1
    del rows[:skipped]
    del cells.lines[:skipped]
    return skipped


def _is_prose(cells: Cells, at: int, width: int, header_follows: bool) -> bool:
    """Whether the row at this index is a title, and not the header or a damaged row."""
    rows = cells.rows
    row = rows[at]
    filled = [cell for cell in row if cell] or [""]
    words = sum(map(is_word, row))
    half_words = 2 * words == len(filled) and is_word(filled[0])
    if 2 * words <= len(filled) and not half_words:
        return False
    if header_follows:
        return True
    if _recurs(filled[0], rows, at + 2):  # a name that comes again is data
        return False

    short_header = words == len(row) == width - 1 and words > 1
    if (len(row) != width and not short_header) or (len(filled) == 1 and width > 1):
        return True
    below = [cell for cell in rows[at + 1] if cell]
    if not all(map(is_word, below)):
        return False
    if len(filled) != width:
        return len(filled) < len(below)
    # It is as wide as a header, so the next row must prove to be one.
    if len(filled) >= len(below) and cells.separator != " ":
        return False
    return at + 2 < len(rows) and _starts_with_header(rows[at + 1 :], over_numbers=True)


def _is_total(rows: list[list[str]]) -> bool:
    """Whether the last row sums the others up, as under a spreadsheet's table."""
    word, *rest = rows[-1]
    if not _TOTALS.fullmatch(word) or any(map(is_word, rest)):
        return False
    return not _recurs(word, rows[:-1], 0)


def _drop_empty_last_columns(cells: Cells) -> None:
    longest = max(map(len, cells.rows))
    used = longest
    while used > 1 and not any(row[used - 1] for row in cells.rows if len(row) >= used):
        used -= 1
    if used < longest:
        for row in cells.rows:
            del row[used:]


def _set_counts_aside(cells: Cells) -> None:
    """Many programs write a table's size above it. Only its reader can check that."""

    def set_aside() -> None:
        line = cells.lines.pop(0)
        row = cells.rows.pop(0)
        cells.counts.append((line, row))

    width = cells.width
    top = cells.rows[0]
    if width == 2 and top[0].isdecimal() and top == [top[0], top[0], str(len(cells.rows) - 1)]:
        set_aside()  # as in Matrix Market
    while len(cells.counts) < 2 and len(cells.rows) > 2:
        top = cells.rows[0]
        if len(top) >= width or len(top) > MOST_SIZES or not all(map(is_size, top)):
            return
        set_aside()


def _starts_with_header(rows: list[list[str]], over_numbers: bool = False) -> bool:
    """Whether the first row has words above the columns of numbers, that no other row has."""
    first = rows[0]
    below = [row for row in rows[1:] if row != first]
    sample = [*below[:FIRST_ROWS], *spread(below)]
    if not sample:
        return False
    if len(first) > 1 and len(first) == len(sample[0]) - 1 and all(map(is_word, first)):
        first = ["", *first]  # R writes no heading over its row names
    columns = [[row[c] for row in sample if c < len(row)] for c in range(len(first))]
    numeric = [c for c, column in enumerate(columns) if any(map(looks_numeric, column))]
    if not numeric:
        strangers = all(is_word(cell) and not _recurs(cell, below, 0) for cell in first if cell)
        return strangers and len(below) > 1 and not over_numbers

    # Agents' names may be numbers in some rows and words in others.
    mixed = [c for c in numeric if any(map(is_word, columns[c]))]
    names = {row[c] for c in mixed for row in below if c < len(row)}
    names |= NO_ANSWER - {"lost", "loss"}
    words = sum(is_word(first[c]) and first[c] not in names for c in numeric)
    classes = [c for c in range(len(first)) if c not in numeric and first[c]]
    if classes and all(first[c] in columns[c] for c in classes):
        return False
    # One word among numbers is a damaged row, unless the numbers only count the columns.
    counts = counts_columns([cell for cell in first if looks_numeric(cell)])
    indexed = not first[0] and len(first) > 2 and counts_columns([row[0] for row in below])
    partly_named = words > 0 and len(first) > 2
    return 2 * words > len(numeric) or (counts and (partly_named or indexed))


def _allow_for_row_names(cells: Cells, quoted: bool) -> None:
    """R writes no heading over them. But decimal commas between commas also add a cell."""
    header = cells.header or []
    rows = cells.rows
    one_short = len(header) > 1 and len(header) == len(rows[0]) - 1
    if one_short and len({row[0] for row in rows}) == len(rows):
        split_numbers = cells.separator == "," and not any("." in "".join(r) for r in spread(rows))
        named = is_word(rows[0][0]) and not _recurs(rows[0][0], rows, 1)
        if quoted or named or not split_numbers:
            header.insert(0, "")


def _drop_repeats_of_header(cells: Cells) -> int:
    """Files that were joined end to end have them. A header of numbers could be a row too."""
    if cells.header not in cells.rows or not any(map(is_word, cells.header or [])):
        return 0
    before = len(cells.rows)
    kept = cells.only([number for number, row in enumerate(cells.rows) if row != cells.header])
    if not kept.rows:
        raise InputError("it has a header and no rows", "Add the rows.")
    cells.rows = kept.rows
    cells.lines = kept.lines
    return before - len(cells.rows)


def _header_from_comment(cells: Cells, comment: str, line: int) -> None:
    """NumPy and SNAP write the header as the last comment above the rows."""
    if comment and comment.count('"') % 2 == 0:
        rows, _ = split([comment], [line], cells.separator)
        names = rows[0]
        if len(names) == cells.width and is_word(names[-1]) and all(map(is_word, names[1:])):
            cells.header = names
            cells.header_line = line
            cells.header_in_comment = True
