"""Coordinate-wise trimmed mean (Su and Vaidya; Sundaram and Gharesifard):

    v_i = the mean of x_i and its in-neighbours' x, less the b largest and b smallest of those
    x⁺ = P[ v − α ∇f(v) ]

Up to b liars among an agent's in-neighbours cannot draw v_i outside the honest values' range.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import NonNegativeInt

from ddps_sim import Algorithm, Cause, Local, Setup, State


class TrimmedMean(Algorithm):
    """Withstands liars, at the price of a small bias. It needs many in-neighbours."""

    kind = "trimmed-mean"
    needs_shrinking_steps = True
    per_link = ("x",)
    trim: NonNegativeInt = 1
    """b: how many values to drop at each end."""

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x}

    def send(self, state: State, local: Local) -> State:
        return {"x": state["x"][local.links.sender]}

    def update(self, state: State, mixed: State, local: Local) -> State:
        x = state["x"]
        links = local.links
        values = np.where(links.heard, mixed["x"], x[links.receiver])
        rank = links.rank(values)
        kept = (rank >= self.trim) & (rank < local.in_degree[links.receiver] - self.trim)
        total = x + links.sum(np.where(kept, values, 0))
        v = total / (1 + links.sum(kept))
        return {"x": local.project(v - local.step * local.gradient(v))}

    def check_setup(self, setup: Setup) -> None:
        super().check_setup(setup)
        deaf = int((setup.in_degree <= 2 * self.trim).sum())
        if deaf:
            words = f"trimmed-mean drops all that {deaf} of the agents hear"
            setup.warn(f"{words}. Give each over {2 * self.trim} in-neighbours, or lower trim.")

    def flaws(self, setup: Setup) -> Iterator[Cause]:
        yield from super().flaws(setup)
        if self.trim:
            yield Cause("trimming drops honest values too")
