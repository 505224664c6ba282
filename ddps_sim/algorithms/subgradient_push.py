"""Subgradient-Push (Nedić and Olshevsky):

    w = Bx,   y⁺ = By,   z = w / y⁺,   x⁺ = w − α ∇f(z)

Pushing piles mass up unevenly. The scalar y, started at 1, piles up in the same way, so the
ratio z is free of the imbalance.
"""

import numpy as np

from ddps_sim import Local, Setup, State, Unconstrained, pure

SMALL_WEIGHT = 0.5  # a y that settles below this shortens the automatic step


@pure
class SubgradientPush(Unconstrained):
    """Push-sum with subgradient steps."""

    kind = "subgradient-push"
    needs_shrinking_steps = True
    pushed = ("x", "y")
    weakness = "divides by a weight that vanishes in a long silence"

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "y": np.ones((len(x), 1)), "z": x}

    def update(self, state: State, mixed: State, local: Local) -> State:
        w = mixed["x"]
        y = mixed["y"]
        z = w / y
        return {"x": w - local.step * local.gradient(z), "y": y, "z": z}

    def estimate(self, state: State) -> np.ndarray:
        return state["z"]

    def automatic_step(self, setup: Setup) -> float:
        magnified = max(1, SMALL_WEIGHT / setup.push_balance.min())  # each step is divided by y
        curvature = setup.smoothness + 2 * self.ridge
        return setup.subgradient_step(curvature * magnified, projects=False)
