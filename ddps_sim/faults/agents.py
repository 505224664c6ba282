"""Faults that slow or stop an agent."""

import math
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ddps_sim.core.parts import Remedy
from ddps_sim.core.units import PositiveDuration, Rate
from ddps_sim.faults.base import AgentFault, Work


class Straggler(AgentFault):
    """Makes an agent compute more slowly."""

    kind = "straggler"
    vectorised = True
    memoryless = True
    factor: float = Field(5.0, gt=0, le=1e6)
    """How many times longer it takes."""
    rate: Rate = 1.0
    """The chance that a given round is slow."""

    def slowdown(self, work: Work) -> Any:
        slow = work.random() < self.rate  # a truth, or an array of them
        return 1 + (self.factor - 1) * slow

    def largest_slowdown(self) -> float:
        return max(1.0, self.factor)


class Crash(AgentFault):
    """Stops an agent at start. It restarts at end, if there is one."""

    kind = "crash"
    state: Literal["keep", "forget"] = "keep"
    """Whether it restarts where it stopped, or from its initial state."""

    def downtimes(self, generator: np.random.Generator) -> Iterable[tuple[float, float | None]]:
        return [(self.start, self.end)]

    def forgets(self) -> bool:
        return self.state == "forget"

    def remedies(self) -> list[Remedy]:
        return [{"state": "keep"}]


class Churn(Crash):
    """Stops and restarts agents at random, with exponential times between."""

    kind = "churn"
    up: PositiveDuration = 10.0
    """The mean time that an agent runs."""
    down: PositiveDuration = 1.0
    """The mean time that it is away."""

    def downtimes(self, generator: np.random.Generator) -> Iterable[tuple[float, float | None]]:
        end = math.inf if self.end is None else self.end
        restart = self.start
        while True:
            stop = restart + generator.exponential(self.up)
            if stop >= end:
                return
            restart = min(stop + generator.exponential(self.down), end)
            yield stop, restart
