"""LIBSVM: a label, then index:value for each feature that is not 0."""

import re
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from ddps_sim.core.errors import InputError, located
from ddps_sim.core.limits import within_limit

FIRST_LINES = 100_000  # by which the format is told

_ROW = re.compile(r"\s*[^\s;#]+(\s+qid:\d+)?\s+\d+:[-+.\deE]+(\s+\d+:|\s*(#|$))")


def is_libsvm(text: str) -> bool:
    """Whether most lines with more than a label have that form."""
    if ":" not in text:
        return False
    lines = (line for line in _lines(text) if len(line.partition("#")[0].split(None, 1)) > 1)
    fitting = [bool(_ROW.match(line)) for line in islice(lines, FIRST_LINES)]
    return bool(fitting) and 2 * sum(fitting) >= len(fitting)


def _lines(text: str) -> Iterator[str]:
    """One at a time, so that a file past a limit is refused before it is all split up."""
    return (found[0] for found in re.finditer(r"^.*", text, re.M))


def read_libsvm(text: str) -> tuple[sparse.csr_array, np.ndarray]:
    labels: list[float] = []
    ends = array("q", [0])
    columns = array("i")
    values = array("d")
    for number, line in enumerate(_lines(text), start=1):
        words = line.partition("#")[0].split()
        if not words:
            continue
        label, *pairs = words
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
            within_limit(max(row, default=0), "sparse features", "Renumber them from 1.")
        columns.extend(row)
        values.extend(row.values())
        ends.append(len(values))
    indices = np.array(columns) - min(1, min(columns))  # scikit-learn counts from 0
    shape = (len(labels), indices.max() + 1)
    rows = sparse.csr_array((np.array(values), indices, np.array(ends)), shape)
    return rows, np.array(labels)
