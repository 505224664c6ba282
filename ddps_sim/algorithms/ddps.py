"""D-DPS, Eq. (2) of Xi and Khan:

    x⁺ = P[ Ax + εy − α ∇f(x) ]
    y⁺ = x − Ax + By − εy

Averaging with A alone would weight the agents unequally. The surplus y records what averaging
took from each agent and feeds it back, so that Σ(x + y) changes only through the gradients.
"""

import numpy as np

from ddps_sim.algorithms.base import Algorithm, AutoOrPositive, Local, State


class DDPS(Algorithm):
    """Directed-Distributed Projected Subgradient. With no constraint it is D-DGD."""

    kind = "ddps"
    pulled = ("x",)
    pushed = ("y",)
    epsilon: AutoOrPositive = "auto"
    """How much surplus is fed back. Auto: the fastest mixing at the run's staleness."""

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "y": np.zeros_like(x)}

    def update(self, state: State, mixed: State, local: Local) -> State:
        x, y = state["x"], state["y"]
        Ax, By = mixed["x"], mixed["y"]
        blend = Ax + np.multiply(self.epsilon, y)
        return {
            "x": local.project(blend - local.step * local.gradient(x)),
            "y": x - blend + By,
        }

    def mass(self, state: State) -> np.ndarray:
        return state["x"] + state["y"]

    def surplus(self, state: State) -> np.ndarray:
        return state["y"]
