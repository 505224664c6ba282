"""Faults that change the numbers in a message."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ddps_sim.core.compiled import compiled
from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import is_built_in
from ddps_sim.core.parts import Remedy
from ddps_sim.core.units import Rate
from ddps_sim.faults.base import DrawRows, PayloadFault, Payloads

Array = np.ndarray


class _OneMessage(Payloads):
    """One vector on one link, which is all that `distort` is given."""

    def __init__(self, value: Array, generator: np.random.Generator) -> None:
        self.values = np.array(value, float)[None]
        self.generators = [generator]

    def draw(self, draw: DrawRows) -> Array:
        return draw(self.generators[0], 1, self.values.shape[1])

    def __getattr__(self, name: str) -> Any:
        cause = f"with these keys the fault needs payloads.{name}, which distort is not given"
        raise InputError(cause, "In the plugin, write distort_all in place of distort.")


class _AllAtOnce(PayloadFault):
    """A fault that writes `distort_all`. A subclass can still build on its `distort`."""

    def distort(self, value: Array, generator: np.random.Generator) -> Array:
        built_in: Any = next(filter(is_built_in, type(self).__mro__))
        message = _OneMessage(value, generator)
        message.values[:] = built_in.distort_all(self, message)
        return message.values[0]


class Noise(_AllAtOnce):
    """Adds Gaussian noise to every number."""

    kind = "noise"
    vectorised = True
    std: float = Field(0.001, ge=0)
    """The standard deviation."""
    decay: float = Field(1.0, gt=0, le=1)
    """The standard deviation is multiplied by this after each round."""

    def distort_all(self, payloads: Payloads) -> Array:
        std = self.std if self.decay == 1 else self.std * self.decay ** (payloads.round - 1)
        return payloads.values + std * payloads.normal()

    def remedies(self) -> list[Remedy]:
        return [{"protocol.recovery": "running-sum"}]  # each total's error replaces the last one's


class Quantize(_AllAtOnce):
    """Rounds every number to a grid."""

    kind = "quantize"
    vectorised = True
    step: float = Field(0.001, gt=0)
    """The spacing of the grid."""
    rounding: Literal["nearest", "random"] = "nearest"
    """Random rounding is right on average."""

    def distort_all(self, payloads: Payloads) -> Array:
        nudge = 0.5 if self.rounding == "nearest" else payloads.random()
        return np.floor(payloads.values / self.step + nudge) * self.step

    def remedies(self) -> list[Remedy]:
        return [{"protocol.recovery": "running-sum"}]


class Corrupt(_AllAtOnce):
    """Now and then replaces one number of a vector with garbage, unnoticed."""

    kind = "corrupt"
    vectorised = True
    rate: Rate = 0.01
    """The chance that a vector is struck."""
    scale: float = Field(1.0, ge=0)
    """The standard deviation of the garbage."""

    def distort_all(self, payloads: Payloads) -> Array:
        places, garbage = payloads.draw(self._damage).T
        struck = np.flatnonzero(places >= 0)
        payloads.values[struck, places[struck].astype(int)] = self.scale * garbage[struck]
        return payloads.values

    def _damage(self, generator: np.random.Generator, count: int, width: int) -> Array:
        return _places_and_garbage(generator, count, width, self.rate)


@compiled
def _places_and_garbage(rng: np.random.Generator, count: int, width: int, rate: float) -> Array:
    """For each message: which of its numbers is replaced, or -1, and by what."""
    damage = np.full((count, 2), -1.0)
    for message in range(count):
        if rng.random() < rate:
            damage[message, 1] = rng.standard_normal()
            damage[message, 0] = rng.integers(0, width)
    return damage


class Byzantine(_AllAtOnce):
    """Makes agents lie in everything that they send."""

    kind = "byzantine"
    dishonest = True
    attack: Literal["constant", "sign-flip", "random", "alie", "ipm"] = "sign-flip"
    """What a liar sends: the constant `value`; the truth times −value; or Gaussian noise with that
    standard deviation. The last two watch the honest agents. With μ and σ the mean and standard
    deviation of what those send, alie sends μ − value · σ, and ipm sends −value · μ."""
    value: float = 1.0
    """The strength of the attack."""

    @model_validator(mode="after")
    def _has_liars(self) -> Self:
        if self.agents is None and self.links is None:
            raise InputError("it does not say who lies", "Add agents = [...].")
        return self

    @property
    def vectorised(self) -> bool:  # type: ignore[override]
        return self.attack not in ("alie", "ipm")  # they look at one trial's honest agents

    def distort_all(self, payloads: Payloads) -> Array:
        if self.attack == "alie":
            return payloads.honest.mean(axis=0) - self.value * payloads.honest.std(axis=0)
        if self.attack == "ipm":
            return -self.value * payloads.honest.mean(axis=0)
        if self.attack == "constant":
            return np.array(self.value)
        if self.attack == "random":
            return self.value * payloads.normal()
        return -self.value * payloads.values

    def remedies(self) -> list[Remedy]:
        return [{"algorithm.kind": "trimmed-mean"}]
