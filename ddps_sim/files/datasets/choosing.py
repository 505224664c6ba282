"""Which of a file's arrays hold the features and the labels."""

import math

from ddps_sim.core.errors import InputError, listing
from ddps_sim.files.arrays import described, find_array
from ddps_sim.files.stored import Stored

LABEL_NAMES = ("label", "labels", "target", "class", "y")


def is_name(label: int | str | None) -> bool:
    return label is not None and not str(label).isdecimal()


def choose_arrays(
    arrays: dict[str, Stored], label: int | str | None, variable: str | list[str] | None
) -> tuple[str, str | None]:
    """The names of the features, and of the labels if they are apart from the features."""

    def usual(*names: str) -> str | None:
        return next((key for name in names for key in arrays if key.casefold() == name), None)

    if isinstance(variable, list):
        first = find_array(arrays, variable[0], "problem.variable")
        second = find_array(arrays, variable[1], "problem.variable")
        return first, second
    if variable is None and len(arrays) == 1:
        return next(iter(arrays)), None
    if variable is None:
        features = usual("x", "features", "data", "fea", "arr_0")
    else:
        features = find_array(arrays, variable, "problem.variable")
    if features and is_name(label):
        return features, find_array(arrays, label, "problem.label")
    labels = usual(*LABEL_NAMES, "gnd", "arr_1")
    if features and labels and variable is None:
        return features, labels
    if features and variable is not None:
        rows = arrays[features].shape[:1]  # empty for a single value
        fitting = [
            name
            for name, array in arrays.items()
            if name != features and math.prod(array.shape) in rows
        ]
        if label is not None or not fitting:
            return features, None
        if labels in fitting:
            return features, labels
        raise InputError(
            f"the labels could be {listing(fitting)}, or a column of {features}",
            f'Set problem.label = "{fitting[0]}", or set it to the number of that column.',
        )
    raise InputError(
        f"it holds {described(arrays)}, not X and y or one table of numbers",
        'Set problem.variable to the names of the features and the labels, as in ["A", "b"], or '
        "to the name of one table that holds both.",
    )
