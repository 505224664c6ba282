"""Projected push-pull, with a constant step η and y⁰ = ∇f(x⁰):

    x⁺ = Az
    y⁺ = By + ∇f(x⁺) − ∇f(x)
    z⁺ = (1 − λ) x⁺ + λ P[ x⁺ − η y⁺ ]

Σy always equals the sum of the agents' gradients, so each agent steps along the global one.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from ddps_sim import Algorithm, Cause, Local, Setup, State, pure
from ddps_sim.algorithms.base import flaws_with_several_sets


@pure
class PushPull(Algorithm):
    """Gradient tracking with a projection. It needs a smooth objective."""

    kind = "push-pull"
    pulled = ("z",)
    pushed = ("y",)
    tracks_gradient = True
    step_power = 0
    relaxation: float = Field(0.5, gt=0, le=1)
    """λ: how far each agent moves towards its projected step."""

    def start(self, x: np.ndarray, local: Local) -> State:
        gradient = local.gradient(x)
        return {"x": x, "y": gradient, "z": x, "gradient": gradient}

    def update(self, state: State, mixed: State, local: Local) -> State:
        # Az is already in the set, unless the start was not or a payload was damaged.
        x = local.project(mixed["z"])
        gradient = local.gradient(x)
        y = mixed["y"] + gradient - state["gradient"]
        z = x + self.relaxation * (local.project(x - local.step * y) - x)
        return {"x": x, "y": y, "z": z, "gradient": gradient}

    def mass(self, state: State) -> np.ndarray:
        return state["y"] - state["gradient"]

    def automatic_step(self, setup: Setup) -> float:
        epsilon, _ = setup.safe_epsilon()
        return min(1, epsilon / self.relaxation) / (setup.smoothness or 1)

    def flaws(self, setup: Setup) -> Iterator[Cause]:
        yield from super().flaws(setup)
        yield from flaws_with_several_sets(setup)
