"""Arrays of features and labels that do not go together, and how to rearrange them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ddps_sim.core.errors import InputError
from ddps_sim.files.commands import filled_in, in_python
from ddps_sim.files.text import Contents

ONE_ROW_EACH = "Give one row of features for each label."


class Rearrangement(NamedTuple):
    """What brings the arrays to one row and one label for each sample."""

    words: str
    features: str  # code to put after the array of features
    labels: str  # and after the array of labels


def misfit(features: tuple[int, ...], labels: tuple[int, ...], mend: str) -> InputError:
    return InputError(f"features of shape {features} do not go with labels of shape {labels}", mend)


def rearrangement(shape: tuple[int, ...], labels: Any) -> Rearrangement | None:
    """None if the arrays are right as they are, or if nothing simple would mend them."""
    size = int(np.prod(labels.shape))
    if len(shape) < 2 or 0 in shape or (len(shape) == 2 and shape[0] == size):
        return None
    steps = []
    features_code = ""
    labels_code = ""
    samples = size
    axis = _axis_of_classes(labels)
    if axis is not None:
        samples = labels.shape[1 - axis]
        labels_code = f".argmax(axis={axis})"
    if len(shape) == 2 and shape[1] == samples and (shape[0] != samples or axis == 0):
        features_code = ".T"
        steps.append("Transpose the features, so that each sample is a row.")
    elif len(shape) > 2 and shape[0] == samples:
        features_code = f".reshape({samples}, -1)"
        steps.append("Flatten each sample to one row.")
    elif shape[0] != samples:
        return None
    if axis is not None:
        steps.append("Give each sample the number of its class, in place of its 0s and its 1.")
    return Rearrangement(" ".join(steps), features_code, labels_code)


def rearranging(file: Contents, features: str, labels: str, change: Rearrangement) -> str:
    """Advice with code that saves both arrays again under their names."""
    both = (
        f"{{{features!r}: a[{features!r}]{change.features}, "
        f"{labels!r}: a[{labels!r}]{change.labels}}}"
    )
    if file.read(len(b"MATLAB")) == b"MATLAB":
        code = "import scipy.io; a = scipy.io.loadmat($file); scipy.io.savemat('$out.mat', $both)"
        advice = in_python(code, "mat")
    else:
        code = "import numpy; a = numpy.load($file); numpy.savez('$out.npz', **$both)"
        advice = in_python(code, "npz")
    return f"{change.words} {filled_in(advice, file, both=both)}"


def _axis_of_classes(labels: Any) -> int | None:
    """The axis of the classes, if each sample has a 1 for its own and a 0 for the others."""
    if labels.ndim != 2 or min(labels.shape) < 2 or labels.dtype.kind not in "biuf":
        return None
    entries = labels.data if sparse.issparse(labels) else labels
    if not np.isin(entries, (0, 1)).all():
        return None
    return next((axis for axis in (1, 0) if (labels.sum(axis=axis) == 1).all()), None)
