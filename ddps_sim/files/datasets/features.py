"""A table's column as features: numbers as they are, and words as one feature for each."""

import re
from typing import NamedTuple

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.files.tables.cells import MISSING, Cells, looks_numeric

FEW_WORDS = 20  # so many may be classes even if they hardly repeat

_MEND = (
    "Mend the cell, or name its column in problem.label or problem.ignore, or in "
    "problem.categorical if its values are classes."
)
_GAPS = MISSING - {"none", "-"}  # among words, these two are words
_AMOUNT = re.compile(r"\W{0,3}\d[\d., ]*\D{0,5}|\d+([-/.])\w+\1\d+.*|\d+:\d\d.*|#.*[!?]|-?inf")


class Feature(NamedTuple):
    """One column of a table, as numbers or as classes."""

    values: np.ndarray  # NaN where one is missing
    words: list[str] | None = None  # in alphabetical order; then a value is a place among them

    def columns(self, rows: np.ndarray) -> np.ndarray:
        values = self.values[rows, None]
        return (values == np.unique(values)).astype(float) if self.words else values

    def count(self, rows: np.ndarray) -> int:
        return len(np.unique(self.values[rows])) if self.words else 1


def read_feature(cells: Cells, column: int, categorical: bool) -> Feature:
    """Unless it is `categorical`, a column with any number in it must hold only numbers."""
    if not categorical and any(looks_numeric(row[column]) for row in cells.rows):
        return Feature(cells.numbers(column, _MEND))
    written = [cell.casefold() for cell in cells.cells(column)]
    words = sorted(set(written) - _GAPS)
    if not categorical:
        if set(words) <= MISSING or all(map(_AMOUNT.fullmatch, words)):
            return Feature(cells.numbers(column, _MEND))
        never_repeat = len(words) == len(written) and len(words) > 2
        if never_repeat or len(words) > max(FEW_WORDS, len(written) / 2):
            raise InputError(
                f"it has {len(words):,} different words, so they could be names or classes",
                "Name the column in problem.ignore or in problem.categorical.",
                place=cells.title(column),
            )
    place = {word: number for number, word in enumerate(words)}
    return Feature(np.array([place.get(word, np.nan) for word in written]), words)
