"""Faults that change the numbers in a message."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import Remedy
from ddps_sim.core.units import Rate
from ddps_sim.faults.base import PayloadFault


class Noise(PayloadFault):
    """Adds Gaussian noise to every number."""

    kind = "noise"
    std: float = Field(0.001, ge=0)
    """The standard deviation."""

    def distort(self, value: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        return generator.normal(0, self.std, value.size) + value

    def remedies(self) -> list[Remedy]:
        return [{"protocol.recovery": "running-sum"}]  # each total's error replaces the last one's


class Quantize(PayloadFault):
    """Rounds every number to a grid."""

    kind = "quantize"
    step: float = Field(0.001, gt=0)
    """The spacing of the grid."""
    rounding: Literal["nearest", "random"] = "nearest"
    """Random rounding is right on average."""

    def distort(self, value: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        nudge = 0.5 if self.rounding == "nearest" else generator.random(value.size)
        return np.floor(value / self.step + nudge) * self.step

    def remedies(self) -> list[Remedy]:
        return [{"protocol.recovery": "running-sum"}]


class Corrupt(PayloadFault):
    """Now and then replaces one number of a vector with garbage, unnoticed."""

    kind = "corrupt"
    rate: Rate = 0.01
    """The chance that a vector is struck."""
    scale: float = Field(1.0, ge=0)
    """The standard deviation of the garbage."""

    def distort(self, value: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        if generator.random() < self.rate:
            value[generator.integers(value.size)] = generator.normal(0, self.scale)
        return value


class Byzantine(PayloadFault):
    """Makes agents lie in everything that they send."""

    kind = "byzantine"
    dishonest = True
    attack: Literal["constant", "sign-flip", "random"] = "sign-flip"
    """Send one fixed number, the negative of the truth, or Gaussian noise."""
    value: float = 1.0
    """The constant, the factor on the flipped truth, or the noise's standard deviation."""

    @model_validator(mode="after")
    def _has_liars(self) -> Self:
        if self.agents is None and self.links is None:
            raise InputError("it does not say who lies", "Add agents = [...].")
        return self

    def distort(self, value: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        if self.attack == "constant":
            return np.full(value.size, self.value)
        if self.attack == "random":
            return self.value * generator.standard_normal(value.size)
        return -self.value * value

    def remedies(self) -> list[Remedy]:
        return [{"algorithm.kind": "trimmed-mean"}]
