"""What the reader has asked to see."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import choose
from ddps_sim.report.charts.axes import Limits
from ddps_sim.results.records import RunRecord


@dataclass(frozen=True)
class View:
    """The options of `report` and of `Results.plot`. With none, each chart chooses for itself."""

    runs: list[RunRecord] = field(default_factory=list)
    labels: Mapping[str, str] = field(default_factory=dict)  # new words, by the words they replace
    y_limits: Limits | None = None
    x_axis: str | None = None
    panels: bool | None = None  # None: if the study compares methods under faults

    def __post_init__(self) -> None:
        if self.x_axis is not None:
            choose(self.x_axis, ("log", "linear"), "kind of axis")
        if self.y_limits is not None and not _are_limits(self.y_limits):
            mend = "Give a low and a high number, such as 1e-6 and 1."
            raise InputError(f"the y limits are {self.y_limits!r}", mend)


def _are_limits(limits: Any) -> bool:
    if not isinstance(limits, Sequence) or len(limits) != 2:
        return False
    return all(end is None or (isinstance(end, Real) and math.isfinite(end)) for end in limits)
