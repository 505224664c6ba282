"""D-DPS, Eq. (2) of Xi and Khan:

    x⁺ = P[ Ax + εy − α ∇f(x) ]
    y⁺ = x − Ax + By − εy

Averaging with A alone would weight the agents unequally. The surplus y records what averaging
took from each agent and feeds it back, so that Σ(x + y) changes only through the gradients.
"""

from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat
from scipy import sparse

from ddps_sim import Algorithm, Local, Setup, State, pure
from ddps_sim.topology.markov import accumulated, stationary

SUM_ROUNDING = 1e-12  # a column of B whose sum is this near to 1 loses no mass


@pure
class DDPS(Algorithm):
    """Directed-Distributed Projected Subgradient. With no constraint it is D-DGD."""

    kind = "ddps"
    needs_shrinking_steps = True
    pulled = ("x",)
    pushed = ("y",)
    gain_key = "epsilon"
    update_formulas = {"x": "P[Ax + εy − α∇f(x)]", "y": "x − Ax + By − εy"}
    epsilon: PositiveFloat | Literal["auto"] = "auto"
    """The part of the surplus that goes back into x. Auto: the quickest that is safely stable."""

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "y": np.zeros_like(x)}

    def update(self, state: State, mixed: State, local: Local) -> State:
        x = state["x"]
        y = state["y"]
        Ax = mixed["x"]
        By = mixed["y"]
        blend = Ax + np.multiply(self.epsilon, y)
        return {
            "x": local.project(blend - local.step * local.gradient(x)),
            "y": x - blend + By,
        }

    def mass(self, state: State) -> np.ndarray:
        return state["x"] + state["y"]

    def surplus(self, state: State) -> np.ndarray:
        return state["y"]

    def automatic_keys(self, setup: Setup) -> dict[str, Any]:
        if self.epsilon != "auto":
            return {}
        epsilon, reason = setup.safe_epsilon()
        setup.chose(f"ε = {epsilon:g}, which is {reason}.")
        return {"epsilon": epsilon}

    def agent_weights(self, A: sparse.csr_array, B: sparse.csr_array) -> np.ndarray:
        """The first half of M's left eigenvector: a + ε (I − Bᵀ)⁻¹ a, where aᵀA = aᵀ."""
        if np.allclose(B.sum(axis=0), 1, rtol=0, atol=SUM_ROUNDING):
            return np.ones(A.shape[0])  # mass is conserved
        a = stationary(A)
        return a + float(self.epsilon) * accumulated(B.T, a)
