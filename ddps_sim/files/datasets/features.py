"""A table's column as features: numbers as they are, and words as one feature for each."""

import re
from typing import NamedTuple

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.files.tables.cells import MISSING, Cells, looks_numeric

_MEND = (
    "Mend the cell, or name its column in problem.label or problem.ignore, or in "
    "problem.categorical if its values are classes."
)
_GAPS = MISSING - {"none", "-"}  # among words, these two are words
_AMOUNT = re.compile(r"\W{0,3}\d[\d., ]*\D{0,5}|\d+([-/.])\w+\1\d+.*|\d+:\d\d.*|#.*[!?]|-?inf")


class Feature(NamedTuple):
    values: np.ndarray  # NaN where one is missing
    words: list[str] | None = None  # in alphabetical order; then a value is a place among them

    def columns(self, rows: np.ndarray) -> np.ndarray:
        values = self.values[rows, None]
        return (values == np.unique(values)).astype(float) if self.words else values

    def count(self, rows: np.ndarray) -> int:
        return len(np.unique(self.values[rows])) if self.words else 1


def read_feature(cells: Cells, column: int, categorical: bool) -> Feature:
    """Unless it is `categorical`, a column with any number in it must hold only numbers."""
    if categorical or not any(looks_numeric(row[column]) for row in cells.rows):
        written = [cell.casefold() for cell in cells.cells(column)]
        words = sorted(set(written) - _GAPS)
        if categorical or not (set(words) <= MISSING or all(map(_AMOUNT.fullmatch, words))):
            unique = len(words) == len(written) > 2 or len(words) > max(20, len(written) / 2)
            if unique and not categorical:
                raise InputError(
                    f"it has {len(words):,} different words, so they could be names or classes",
                    "Name the column in problem.ignore or in problem.categorical.",
                    place=cells.title(column),
                )
            place = {word: number for number, word in enumerate(words)}
            return Feature(np.array([place.get(word, np.nan) for word in written]), words)
    return Feature(cells.numbers(column, _MEND))
