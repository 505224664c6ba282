"""What sets a table's cells apart, judged by all of its lines."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from ddps_sim.core.errors import InputError
from ddps_sim.files.tables.cells import is_word, looks_numeric, spread, usual

FEWEST_SHARED = 1 / 4  # of a column's words that another must have too, if they name agents

_MARKS = "\t;|,"  # commas are last, as they may be decimal marks
_ENCLOSED = re.compile(r'"[^"]*"|\{[^}]*\}')


class _Reading(NamedTuple):
    """The shape that the lines have if they are split at one separator."""

    separator: str
    width: int
    fitting: int  # lines of that width


def split(lines: list[str], numbers: list[int], mark: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line that each starts on."""
    whole = "".join(lines)
    if mark == " " and "#" in whole:
        lines = [re.sub(r'\s#\s[^"]*$', "", line) for line in lines]
    if '"' not in whole:
        if mark == " ":
            return [line.split() for line in lines], numbers
        if re.search(rf"[^\S{re.escape(mark)}]", whole):
            return [[cell.strip() for cell in line.split(mark)] for line in lines], numbers
        return [line.split(mark) for line in lines], numbers
    if mark == " ":
        lines = [" ".join(line.split()) for line in lines]
    # The empty line at the end gives a row of its own, unless an open quotation swallows it.
    ended = (line + "\n" for line in [*lines, ""])
    reader = csv.reader(ended, delimiter=mark, skipinitialspace=True)
    rows = []
    starts = [0]
    try:
        for row in reader:
            rows.append([cell.strip() for cell in row])
            starts.append(reader.line_num)
    except csv.Error:
        rows.append(["too long"])
        starts.append(reader.line_num)
    if rows.pop():
        place = f"line {numbers[starts[-2]]}"
        raise InputError("a quotation mark is never closed", "Close or remove it.", place=place)
    return rows, [numbers[start] for start in starts[:-2]]


def find_separator(lines: list[str], key: str) -> str:
    """The first mark that most lines have, unless another separator makes better sense of them.

    `key` is the one that settles it if two fit.
    """
    whole = "".join(lines)
    if '"' in whole or "{" in whole:
        lines = [_ENCLOSED.sub("0", line) for line in lines]  # each is surely one cell
        whole = "".join(lines)
    marks = [mark for mark in _MARKS if mark in whole and _in_most(lines, mark)]
    if not marks:
        return " "
    if " " in whole or (marks[0] == "\t" and "\t\t" in whole):
        padded = re.compile(r"[;|,]\s|\s[;|,]")  # then the blanks only make room round a mark
        if 2 * sum(1 for line in lines if padded.search(line)) <= len(lines):
            marks.append(" ")
    if len(marks) == 1:
        return marks[0]

    best, *rivals = (_reading(lines, mark) for mark in marks)
    for rival in rivals:
        if rival.width < 2 or rival.fitting < best.fitting:
            continue
        if rival.separator == "," and _only_in_numbers(lines, best.separator):
            continue
        own, crowded = _unexplained(lines, best)
        other, _ = _unexplained(lines, rival)
        if other and rival.width - other < max(1, best.width - own):
            continue  # it leaves less unexplained only by lumping cells together
        plainly_better = other < own and (crowded or not other)
        fits_better = rival.fitting > best.fitting and not _has_spaced_cells(lines, best)
        if plainly_better or best.width < 2 or (fits_better and other <= own):
            best = rival
        elif other < own or (best.separator == "," and _only_in_numbers(lines, rival.separator)):
            raise InputError(
                f"its lines have {best.width} cells if split at {best.separator!r}, "
                f"and {rival.width} if split at {rival.separator!r}",
                f"Set {key} to the one that is meant.",
            )
    return best.separator


def _in_most(lines: list[str], mark: str) -> bool:
    """Titles need not have it, so lines count from the first that does."""
    has = [mark in line.strip() for line in lines]
    count = sum(has)
    if count < min(2, len(lines)):
        return False
    below_titles = len(has) - has.index(True)
    return 2 * count > below_titles


def _only_in_numbers(lines: list[str], separator: str) -> bool:
    """Whether each comma is inside a number, when the lines are split at this separator."""
    rows = [line.split(separator) for line in lines if separator in line]
    return all(looks_numeric(cell.strip()) for row in spread(rows) for cell in row if "," in cell)


def _has_spaced_cells(lines: list[str], reading: _Reading) -> bool:
    """Whether tabs set apart cells with blanks in them. Then blanks fit only by chance."""
    fitting = (line for line in lines if line.count("\t") + 1 == reading.width)
    return reading.separator == "\t" and any(re.search(r"\S \S", line) for line in fitting)


def _reading(lines: list[str], mark: str) -> _Reading:
    if mark == " ":
        width, fitting = usual(len(line.partition(" # ")[0].split()) for line in lines)
    else:
        width, fitting = usual(line.count(mark) + 1 for line in lines)
    return _Reading(mark, width, fitting)


def _has_several_numbers(cell: str) -> bool:
    parts = cell.split()
    return len(parts) > 1 and all(map(looks_numeric, parts))


def _unexplained(lines: list[str], reading: _Reading) -> tuple[int, bool]:
    """How many columns hold neither numbers nor names that another column has too, and whether
    one holds several numbers to a cell."""
    rows, _ = split([line.replace('"', "") for line in lines], [], reading.separator)
    rows = [row for row in rows if len(row) == reading.width]
    wordy = []
    crowded = 0
    for column, sample in enumerate(zip(*spread(rows), strict=True)):
        if 2 * sum(map(_has_several_numbers, sample)) > len(sample):
            crowded += 1
        elif 2 * sum(map(is_word, sample)) > len(sample):
            wordy.append({row[column] for row in rows})
    columns_with = Counter(name for names in wordy for name in names)
    lonely = 0
    for names in wordy:
        shared = sum(columns_with[name] > 1 for name in names)
        if shared < FEWEST_SHARED * len(names):
            lonely += 1
    return lonely + crowded, crowded > 0
