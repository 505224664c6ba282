"""Distributed Nesterov gradient, D-NG (Jakovetić, Xavier and Moura):

    x⁺ = Wy − (c / k) ∇f(y),   y⁺ = x⁺ + (k − 1) / (k + 2) · (x⁺ − x)

W is symmetric, doubly stochastic and positive definite.
"""

import numpy as np
from pydantic import Field

from ddps_sim import Local, Setup, State, Unconstrained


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
        y, k = state["y"], local.round
        x = mixed["y"] + self.laziness * (y - mixed["y"]) - local.step * local.gradient(y)
        return {"x": x, "y": x + (k - 1) / (k + 2) * (x - state["x"])}

    def automatic_step(self, setup: Setup) -> float:
        return 0.5 / (setup.smoothness + 2 * self.ridge or 1)

    def check_setup(self, setup: Setup) -> None:
        super().check_setup(setup)
        if (lowest := self.laziness + (1 - self.laziness) * setup.lowest_eigenvalue) < -1e-9:
            words = (
                f"nesterov needs positive definite weights, and W has the eigenvalue {lowest:.2g}"
            )
            setup.warn(f"{words}. Set algorithm.laziness = 0.5.")
