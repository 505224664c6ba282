"""The fault that comes with a measured network. A scenario cannot name it."""

from functools import cached_property

import numpy as np
from pydantic import Field

from ddps_sim.faults.base import Fate, LinkFault, Message


class MeasuredLoss(LinkFault):
    """Independent loss at each link's own rate."""

    kind = "measured-loss"
    vectorised = True
    memoryless = True
    rates: list[float] = Field(exclude=True, repr=False)

    @cached_property
    def by_link(self) -> np.ndarray:
        return np.array(self.rates)

    def fate(self, message: Message) -> Fate:
        return Fate(lost=message.random() < self.by_link[message.link])

    def delivery_rate(self) -> np.ndarray:
        return 1 - self.by_link
