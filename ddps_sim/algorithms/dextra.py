"""DEXTRA (Xi and Khan), with v⁰ = 1 and c⁰ = 0:

    u⁺ = Bu − α ∇f(x) + c,   c⁺ = c + θ (Bu − u),   v⁺ = Bv,   x = u / v

The correction c grows until it cancels each agent's own gradient, so the step can stay constant.
"""

from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat

from ddps_sim import Local, Setup, State, Unconstrained, pure

LARGEST_THETA = 0.5  # that is chosen automatically
STEP_FACTOR = 1.4  # the automatic step, as a multiple of the one for gradient tracking
WEIGHT_SHARE = 0.5  # that step allows for a v as small as this share of its lowest limit


@pure
class Dextra(Unconstrained):
    """EXTRA for directed graphs. It needs a smooth objective."""

    kind = "dextra"
    pushed = ("u", "v")
    tracks_gradient = True
    step_power = 0
    weakness = "divides by a weight that vanishes in a long silence"
    theta: PositiveFloat | Literal["auto"] = "auto"
    """θ: how fast the correction grows. Auto: half of what D-DPS would take for ε."""

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "u": x, "v": np.ones((len(x), 1)), "c": np.zeros_like(x)}

    def update(self, state: State, mixed: State, local: Local) -> State:
        u = mixed["u"] - local.step * local.gradient(state["x"]) + state["c"]
        c = state["c"] + np.multiply(self.theta, mixed["u"] - state["u"])
        return {"x": u / mixed["v"], "u": u, "v": mixed["v"], "c": c}

    def automatic_keys(self, setup: Setup) -> dict[str, Any]:
        keys = super().automatic_keys(setup)
        if self.theta == "auto":
            epsilon, _ = setup.safe_epsilon()
            keys["theta"] = min(epsilon / 2, LARGEST_THETA)
            setup.chose(f"θ = {keys['theta']:g}, which is half of a safe ε.")
        return keys

    def automatic_step(self, setup: Setup) -> float:
        smallest_weight = WEIGHT_SHARE * setup.push_balance.min()
        return STEP_FACTOR * self.tracking_step(setup, smallest_weight)
