"""Distributed Nesterov gradient, D-NG (Jakovetić, Xavier and Moura):

    x⁺ = Wy − (c / k) ∇f(y),   y⁺ = x⁺ + (k − 1) / (k + 2) · (x⁺ − x)

W is symmetric, doubly stochastic and positive definite.
"""

import numpy as np
from pydantic import Field

from ddps_sim import Local, Setup, State, Unconstrained, pure

STEP_SHARE = 0.5  # the automatic c, as a share of 1 / curvature
EIGENVALUE_ROUNDING = 1e-9  # an eigenvalue this far below 0 does not count as negative


@pure
class Nesterov(Unconstrained):
    """Averaging with momentum. It needs symmetric, positive definite weights."""

    kind = "nesterov"
    needs_shrinking_steps = True
    pulled = ("y",)
    step_power = 1
    needs = ("symmetric weights", "a smooth objective")
    laziness: float = Field(0.0, ge=0, lt=1)
    """W is A with this share of each row moved to the diagonal. 0.5 suits any symmetric A."""

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "y": x}

    def update(self, state: State, mixed: State, local: Local) -> State:
        k = local.round
        y = state["y"]
        Wy = mixed["y"] + self.laziness * (y - mixed["y"])
        x = Wy - local.step * local.gradient(y)
        return {"x": x, "y": x + (k - 1) / (k + 2) * (x - state["x"])}

    def automatic_step(self, setup: Setup) -> float:
        curvature = setup.smoothness + 2 * self.ridge
        return STEP_SHARE / (curvature or 1)

    def check_setup(self, setup: Setup) -> None:
        super().check_setup(setup)
        lowest = self.laziness + (1 - self.laziness) * setup.lowest_eigenvalue
        if lowest < -EIGENVALUE_ROUNDING:
            setup.warn(
                f"nesterov needs positive definite weights, and W has the eigenvalue {lowest:.2g}. "
                "Set algorithm.laziness = 0.5."
            )
