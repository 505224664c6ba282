"""LIBSVM: a label, then index:value for each feature that is not 0."""

import re

import numpy as np

from ddps_sim.core.errors import InputError, located
from ddps_sim.core.limits import within_limit

_ROW = re.compile(r"\s*[^\s;#]+(\s+qid:\d+)?\s+\d+:[-+.\deE]+(\s+\d+:|\s*(#|$))")


def is_libsvm(text: str) -> bool:
    """Whether most lines with more than a label have that form."""
    if ":" not in text:
        return False
    lines = [line for line in text.split("\n") if len(line.partition("#")[0].split(None, 1)) > 1]
    return 2 * sum(1 for line in lines if _ROW.match(line)) >= len(lines) > 0


def read_libsvm(text: str) -> tuple[np.ndarray, np.ndarray]:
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
