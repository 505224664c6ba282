"""The size of the step in each round."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, WithJsonSchema, field_validator, model_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.limits import within_limit
from ddps_sim.core.parts import Table, plain_keys

AutoOrPositive = Annotated[float, Field(gt=0)] | Literal["auto"]
Schedule = Annotated[Any, WithJsonSchema({"type": "array", "items": {"type": "number"}})]
USUAL_FACTOR = 0.1  # at a milestone


class Step(Table):
    """The step size of round k is scale / (k + offset)^power, times any other factors here."""

    scale: AutoOrPositive = "auto"
    """The first step, if no other key changes that. Auto: from the size and curvature of the
    agents' own objectives, or another that does clearly better in a short test run."""
    power: float = Field(0.5, ge=0, le=2)
    """How fast the steps shrink. 0 keeps them constant."""
    offset: float | None = Field(None, ge=0)
    """Added to k, so that the first steps shrink more slowly. Unset: 0."""
    warmup: PositiveInt | None = None
    """The step is multiplied by k / warmup until this round. Unset: no warm-up."""
    milestones: list[PositiveInt] | None = None
    """After each of these rounds, the step is multiplied by `factor`."""
    factor: float | None = Field(None, gt=0, le=1)
    """The factor at each milestone. Unset: 0.1."""
    schedule: Schedule = None
    """A factor for each round, as a list or as a Python function of k. The last one holds for any
    later round. With a schedule, the scale is 1 and the power is 0 unless they are given."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_schedule(cls, keys: Any) -> Any:
        if callable(keys):
            keys = {"schedule": keys}
        if isinstance(keys, Mapping) and plain_keys(keys).get("schedule") is not None:
            return {"scale": 1.0, "power": 0.0} | plain_keys(keys)
        return keys

    @field_validator("schedule")
    @classmethod
    def _a_list_or_a_function(cls, schedule: Any) -> Any:
        if schedule is None or callable(schedule):
            return schedule
        if not isinstance(schedule, list | tuple | np.ndarray) or not len(schedule):
            raise InputError("it is not a list of numbers", "Give one for each round.")
        return _listed(lambda round: schedule[round - 1], len(schedule))

    @model_validator(mode="after")
    def _has_milestones_for_its_factor(self) -> Self:
        if self.factor is not None and self.milestones is None:
            raise InputError("factor applies at milestones, and there are none", "Add milestones.")
        return self

    def for_a_run_of(self, rounds: int) -> Self:
        """A function becomes a list, which can be saved and is never asked about a later round."""
        if not callable(self.schedule):
            return self
        return self.model_copy(update={"schedule": _listed(self.schedule, rounds)})

    def sizes(self, rounds: np.ndarray) -> np.ndarray:
        sizes = float(self.scale) / (rounds + (self.offset or 0)) ** self.power
        if self.warmup:
            sizes *= np.minimum(1, rounds / self.warmup)
        for milestone in self.milestones or ():
            sizes[rounds > milestone] *= self.factor or USUAL_FACTOR
        if self.schedule:
            sizes *= np.take(self.schedule, rounds - 1, mode="clip")
        return sizes

    @property
    def has_phases(self) -> bool:
        return bool(self.warmup or self.milestones or self.schedule)

    @property
    def scale_for_a_first_step_of_one(self) -> float:
        """Warm-up aside."""
        return (1 + (self.offset or 0)) ** self.power / (max(self.schedule or [1]) or 1)

    def at_its_longest(self) -> Self:
        """Without the factors that shorten it in some rounds, for a test run."""
        longest = [max(self.schedule)] if self.schedule else None
        return self._with_one_factor(longest)

    def up_to(self, rounds: int) -> Self:
        """Without the milestones, and the part of its schedule, that come after these rounds."""
        milestones = [each for each in self.milestones or () if each < rounds]
        schedule = self.schedule[:rounds] if self.schedule else None
        return self.model_copy(update={"milestones": milestones or None, "schedule": schedule})

    def in_the_long_run(self) -> Self:
        """As it is once its warm-up, its milestones and its schedule are over."""
        last = (self.factor or USUAL_FACTOR) ** len(self.milestones or ())
        last *= self.schedule[-1] if self.schedule else 1
        return self._with_one_factor(None if last == 1 else [last])

    def _with_one_factor(self, schedule: list[float] | None) -> Self:
        phases = {"warmup": None, "milestones": None, "factor": None, "schedule": schedule}
        return self.model_copy(update=phases)


def _listed(factor_of: Callable[[int], Any], rounds: int) -> list[float]:
    within_limit(rounds, "rounds of a schedule", "Use the step's other keys, which have no limit.")
    mend = "Give a number that is not negative for each round, from round 1."
    factors = []
    for round in range(1, rounds + 1):
        try:
            factor = factor_of(round)
        except Exception as error:
            raise InputError(f"the schedule raised {error!r} in round {round}", mend) from error
        is_a_number = isinstance(factor, Real) and not isinstance(factor, bool)
        if not (is_a_number and 0 <= factor < math.inf):
            shown = f"{float(factor):g}" if is_a_number else f"{factor!r:.40}"
            raise InputError(f"the schedule gives {shown} in round {round}", mend)
        factors.append(float(factor))
    return factors
