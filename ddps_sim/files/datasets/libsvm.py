"""LIBSVM: a label, then index:value for each feature that is not 0."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ddps_sim.core.errors import InputError, located
from ddps_sim.core.limits import within_limit

_USE_LESS = "The data is held dense, so choose fewer rows with problem.lines."
_ROW = re.compile(r"\s*[^\s;#]+(\s+qid:\d+)?\s+\d+:[-+.\deE]+(\s+\d+:|\s*(#|$))")


def is_libsvm(text: str) -> bool:
    """Whether most lines with more than a label have that form."""
    if ":" not in text:
        return False
    lines = (line for line in _lines(text) if len(line.partition("#")[0].split(None, 1)) > 1)
    fitting = [bool(_ROW.match(line)) for line in islice(lines, 100_000)]
    return 2 * sum(fitting) >= len(fitting) > 0


def _lines(text: str) -> Iterator[str]:
    """One at a time, so that a file past a limit is refused before it is all split up."""
    return (found[0] for found in re.finditer(r"^.*", text, re.M))


def read_libsvm(text: str) -> tuple[np.ndarray, np.ndarray]:
    labels: list[float] = []
    rows, columns, values = list[int](), list[int](), list[float]()
    widest = 0
    for number, line in enumerate(_lines(text), start=1):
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
            within_limit(widest := max(widest, *row, 0), "features", "Renumber them from 1.")
            within_limit(len(labels) * widest, "numbers in the data", _USE_LESS)
        rows += [len(labels) - 1] * len(row)
        columns += row
        values += row.values()
    first = min(1, *columns)  # scikit-learn counts from 0
    width = max(columns) + 1 - first
    within_limit(len(labels) * width, "numbers in the data", _USE_LESS)
    dense = np.zeros((len(labels), width))
    dense[rows, np.array(columns) - first] = values
    return dense, np.array(labels)
