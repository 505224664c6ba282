"""EXTRA (Shi, Ling, Wu and Yin), with c⁰ = 0 and a symmetric, doubly stochastic W:

    x⁺ = Wx − α ∇f(x) + c,   c⁺ = c + (Wx − x) / 2

The correction c grows until it cancels each agent's own gradient, so the step can stay constant.
"""

import numpy as np

from ddps_sim import Local, Setup, State, Unconstrained, pure


@pure
class Extra(Unconstrained):
    """Exact descent with a constant step. It needs symmetric weights and a smooth objective."""

    kind = "extra"
    pulled = ("x",)
    tracks_gradient = True
    step_power = 0
    needs = ("symmetric weights", "a smooth objective")

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "c": np.zeros_like(x)}

    def update(self, state: State, mixed: State, local: Local) -> State:
        x = state["x"]
        c = state["c"]
        Wx = mixed["x"]
        return {
            "x": Wx - local.step * local.gradient(x) + c,
            "c": c + (Wx - x) / 2,
        }

    def automatic_step(self, setup: Setup) -> float:
        curvature = setup.smoothness + 2 * self.ridge
        # Half of the bound for stability, (5 + 3 λ_min) / 4L.
        return (5 + 3 * setup.lowest_eigenvalue) / 8 / (curvature or 1)
