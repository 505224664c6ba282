"""Random durations: latency, compute time and added delay. All are in seconds."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from itertools import repeat
from statistics import NormalDist
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import Part, build_part
from ddps_sim.core.randomness import Key, one_by_one
from ddps_sim.core.units import (
    LONGEST_DURATION,
    Duration,
    parse_duration,
    show_duration,
    write_duration,
)

ALMOST_ALWAYS = 0.9999  # the quantile that counts as the longest draw


class Distribution(Part):
    """The law of a duration."""

    @abstractmethod
    def _sample(self, generator: np.random.Generator, size: int) -> np.ndarray: ...

    @abstractmethod
    def quantile(self, level: float) -> float: ...

    @property
    def longest(self) -> float:
        """What a draw almost never exceeds."""
        return min(self.quantile(ALMOST_ALWAYS), LONGEST_DURATION)

    def sample(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return np.minimum(np.maximum(self._sample(generator, size), 0), LONGEST_DURATION)

    def nanoseconds(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return np.rint(self.sample(generator, size) * 1e9).astype(np.int64)

    def durations(self, key: Key) -> Iterator[Any]:
        """An endless stream of nanoseconds."""
        return one_by_one(key, self.nanoseconds)

    def __str__(self) -> str:
        return f"{self.kind}, median {show_duration(self.quantile(0.5))}"


class Constant(Distribution):
    """Always the same. A bare duration means this."""

    kind = "constant"
    value: Duration
    """The duration."""

    def _sample(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return np.full(size, self.value)

    def quantile(self, level: float) -> float:
        return self.value

    def durations(self, key: Key) -> Iterator[Any]:
        return repeat(round(self.value * 1e9))

    def __str__(self) -> str:
        return show_duration(self.value)


class Uniform(Distribution):
    """Anything between two durations."""

    kind = "uniform"
    low: Duration = 0.0
    """The shortest."""
    high: Duration
    """The longest."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low > self.high:
            raise InputError("low is above high", "Swap them.")
        return self

    def _sample(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return generator.uniform(self.low, self.high, size)

    def quantile(self, level: float) -> float:
        return self.low + level * (self.high - self.low)


class Normal(Distribution):
    """A bell curve. Negative draws become zero."""

    kind = "normal"
    mean: Duration
    """The centre."""
    std: Duration
    """The standard deviation."""

    def _sample(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return generator.normal(self.mean, self.std, size)

    def quantile(self, level: float) -> float:
        return max(0.0, self.mean + self.std * NormalDist().inv_cdf(level))


class Lognormal(Distribution):
    """Skewed to the right, as measured latency often is."""

    kind = "lognormal"
    median: Duration
    """Half of the draws are shorter."""
    sigma: float = Field(0.5, ge=0, le=10)
    """The standard deviation of the logarithm."""

    def _sample(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return self.median * generator.lognormal(0, self.sigma, size)

    def quantile(self, level: float) -> float:
        return self.median * math.exp(self.sigma * NormalDist().inv_cdf(level))


class Exponential(Distribution):
    """Memoryless."""

    kind = "exponential"
    mean: Duration
    """The average."""

    def _sample(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return generator.exponential(self.mean, size)

    def quantile(self, level: float) -> float:
        return -self.mean * math.log1p(-level)


class Pareto(Distribution):
    """A heavy tail: P(T > t) = (scale / t)^shape."""

    kind = "pareto"
    scale: Duration
    """The shortest."""
    shape: float = Field(2.5, ge=0.5)
    """The smaller, the heavier the tail."""

    def _sample(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return self.scale * (1 + generator.pareto(self.shape, size))

    def quantile(self, level: float) -> float:
        return self.scale * (1 - level) ** (-1 / self.shape)


DISTRIBUTIONS: dict[str, type[Part]] = {
    law.kind: law for law in (Constant, Uniform, Normal, Lognormal, Exponential, Pareto)
}


def constant(seconds: float) -> Constant:
    return Constant.model_construct(value=seconds)


def read_distribution(value: Any) -> Distribution:
    if isinstance(value, Mapping | Distribution):
        return build_part(value, DISTRIBUTIONS, "distribution", None)
    return constant(parse_duration(value))


def write_distribution(law: Distribution) -> Any:
    return write_duration(law.value) if isinstance(law, Constant) else law.model_dump()


RandomDuration = Annotated[
    Distribution,
    PlainValidator(read_distribution),
    PlainSerializer(write_distribution),
    WithJsonSchema({"title": "duration or distribution", "family": "distribution"}),
]
