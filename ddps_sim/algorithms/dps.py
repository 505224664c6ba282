"""Distributed projected subgradient (Nedić, Ozdaglar and Parrilo):

    v = Ax,   x⁺ = P[ v − α ∇f(v) ]

It is right only when A is doubly stochastic. Otherwise it minimises Σ π_i f_i, where πᵀA = πᵀ.
"""

import numpy as np
from scipy import sparse

from ddps_sim import Algorithm, Local, State, pure
from ddps_sim.topology.markov import stationary


@pure
class DPS(Algorithm):
    """The method for undirected graphs. It shows the bias that direction causes."""

    kind = "dps"
    needs_shrinking_steps = True
    pulled = ("x",)
    update_formulas = {"x": "P[Ax − α∇f(Ax)]"}

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x}

    def update(self, state: State, mixed: State, local: Local) -> State:
        v = mixed["x"]
        return {"x": local.project(v - local.step * local.gradient(v))}

    def agent_weights(self, A: sparse.csr_array, B: sparse.csr_array) -> np.ndarray:
        return stationary(A)
