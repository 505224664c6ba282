"""The values that `limit` may try."""

import math
from dataclasses import dataclass
from typing import Any

from ddps_sim.core import units
from ddps_sim.core.errors import InputError, located
from ddps_sim.planning.plan import Plan
from ddps_sim.study.experiments.experiments import Experiments

WIDE = 20  # ends that are this many times apart are divided by ratios, and not by differences
FIGURES = 4


@dataclass(frozen=True)
class Range:
    """The values between two ends."""

    low: float
    high: float
    unit: str
    whole: bool = False

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        is_wide = low > 0 and high > WIDE * low
        value = low * (high / low) ** share if is_wide else low + share * (high - low)
        return self.rounded(value)

    def rounded(self, value: float) -> float:
        return round(value) if self.whole else units.significant(value, FIGURES)

    def written(self, value: float) -> Any:
        """As a scenario would have it."""
        if self.unit == "s" and value < 1:
            return f"{value * 1000:.12g}ms"
        if self.unit:
            return f"{value:.12g}{self.unit}"
        return int(value) if value == int(value) else value


def range_of(
    plan: Plan, key: str, ends: tuple[str, str], experiments: Experiments, held: dict[str, Any]
) -> Range:
    with located(place="--between"):
        (low, low_unit), (high, unit) = sorted(map(units.parse_amount, ends))
        if low and low_unit != unit:
            cause = f"{ends[0]} and {ends[1]} are not of one kind"
            raise InputError(cause, "Give both a unit, or neither.")
        if low == high:
            raise InputError("its two ends are the same", "Give a lower and a higher value.")
    values = Range(low, high, unit)
    try:
        for end in (low, high):
            experiments.varied(plan, held | {key: values.written(end)})
    except InputError as error:
        error.place = f'--vary and --between, in the run "{plan.entry.name}"'
        error.mend += (
            " Give a key as a sweep does, such as faults.0.rate, and two values that it can take."
        )
        raise
    if not unit and low == int(low) and high == int(high):
        try:
            experiments.varied(plan, held | {key: math.floor((low + high) / 2) + 0.5})
        except InputError:  # the key takes no fractions
            return Range(low, high, unit, whole=True)
    return values
