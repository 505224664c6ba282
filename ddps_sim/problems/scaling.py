"""Notices data whose columns are of very different sizes."""

import numpy as np

WIDEST_RATIO = 300


def scaling_warnings(rows: np.ndarray) -> list[str]:
    sizes = np.maximum(rows.max(axis=0), -rows.min(axis=0))
    used = sizes[sizes > 0]
    if not used.size or (ratio := used.max() / used.min()) < WIDEST_RATIO:
        return []
    return [
        f"Feature {sizes.argmax() + 1} of the data is {ratio:.2g} times the size of the smallest. "
        "A step that is safe for it hardly moves the others, which can cripple every run. "
        "Set problem.standardize = true, or leave that column out."
    ]
