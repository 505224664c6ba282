"""An array in a file. Its shape is known, and its numbers can be counted, before it is loaded."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np


class Stored(NamedTuple):
    """An array that has not been loaded yet."""

    shape: tuple[int, ...]
    dtype: np.dtype
    blocks: Callable[[], Iterator[np.ndarray]]  # a number for each entry, a few at a time
    load: Callable[[], Any]  # dense or sparse
    repeats: bool = False  # whether the blocks may have several numbers for one entry
    sparse: bool = False

    @property
    def is_table(self) -> bool:
        return len(self.shape) == 2 and self.dtype.kind in "biuf"


def checked(array: Any) -> Any:
    """SciPy would follow the wrong indices of a damaged sparse matrix without a check."""
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)
    return array
