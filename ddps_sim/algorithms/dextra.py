"""DEXTRA (Xi and Khan), with v⁰ = 1 and c⁰ = 0:

    u⁺ = Bu − α ∇f(x) + c,   c⁺ = c + θ (Bu − u),   v⁺ = Bv,   x = u / v

The correction c grows until it cancels each agent's own gradient, so the step can stay constant.
"""

from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat

from ddps_sim import Local, Setup, State, Unconstrained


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
            keys["theta"] = min(setup.safe_epsilon()[0] / 2, 0.5)
            setup.chose(f"θ = {keys['theta']:g}, which is half of a safe ε.")
        return keys

    def automatic_step(self, setup: Setup) -> float:
        return 1.4 * self.tracking_step(setup, 0.5 * setup.push_balance.min())
