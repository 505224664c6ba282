"""Labels that are any number of classes, numbered from 0."""

from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.problems.rows import MODEL_LENGTH, Dealt

Array = np.ndarray
DEFAULT_CLASSES = 3  # of synthetic data
MOST_CLASSES = 1000
MOST_NAMED = 12  # classes in a note


def noisy_classes(rows: Array, classes: int | None, generator: np.random.Generator) -> Array:
    """Drawn from the chances that a hidden linear model gives them."""
    models = generator.standard_normal((rows.shape[1], classes or DEFAULT_CLASSES))
    scores = rows @ (MODEL_LENGTH * models / np.linalg.norm(models, axis=0))
    return np.argmax(scores + generator.gumbel(size=scores.shape), axis=1).astype(float)


def note_the_classes(problem: Any, names: list[str], notes: list[str], order: str) -> None:
    """Refuses them if they do not fit the problem's keys. `order` is what is in their order."""
    fits = 2 <= len(names) <= MOST_CLASSES and problem.classes in (None, len(names))
    if not fits or problem.positive:
        raise InputError(
            f"the label has {len(names):,} classes, which does not fit {problem.kind} or its keys",
            "Check problem.label, and remove classes and positive.",
        )
    notes.append(f"Classes, in the order of {order}: {listing(names, most=MOST_NAMED)}.")


def count_of_classes(problem: Any, dealt: Dealt) -> int:
    if problem.data is None:
        classes = problem.classes or DEFAULT_CLASSES
    else:
        highest_tested = dealt.held_out[1].max() if dealt.held_out else 0
        classes = int(max(dealt.labels.max(), highest_tested)) + 1
    within_limit(dealt.labels.size * classes, "numbers in the data")
    return classes
