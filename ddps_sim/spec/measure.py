"""What the user wants runs to be measured by."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.errors import InputError


class Moment(NamedTuple):
    """When a metric is taken, and what else the agents of that trial then hold."""

    round: int
    time: float  # in seconds of simulated time
    state: dict[str, Any]


@dataclass(frozen=True)
class Metric:
    """A column of the history of one's own. Its function takes the estimates x, with a row for
    each agent, and `at`, which has the `round`, the simulated `time` and the rule's `state`."""

    function: Callable[[np.ndarray, Moment], float]
    higher_is_better: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("a Metric needs a function", "Give it one that takes (x, at).")


Metrics = Mapping[str, Metric | Callable[[np.ndarray], float]]


@dataclass(frozen=True)
class Measure:
    """What sweeps, `limit` and `worst` go by."""

    name: str
    column: str  # of the history. The tolerance is for this one
    higher_is_better: bool = False

    def is_within(self, value: Any, tolerance: float) -> Any:
        return value >= tolerance if self.higher_is_better else value <= tolerance

    def badness(self, value: float | None) -> float:
        """The higher the worse. It is infinite if the value is not a number."""
        if value is None or not math.isfinite(value):
            return math.inf
        return -value if self.higher_is_better else value
