"""Weight-Balancing Subgradient Descent (Makhdoumi and Ozdaglar), with d the out-degree:

    x_i⁺ = (1 − w_i d_i) x_i + Σ_in w_j x_j − α ∇f_i(x_i)
    w_i⁺ = w_i / 2 + Σ_in w_j / (2 d_i)

In terms of u = w d, both lines move mass: each out-link carries w x of x, and w / 2 of u.
To move m down each link, push v = (d + 1) m. The change is then Bv − v.
"""

import numpy as np

from ddps_sim.algorithms.base import AutoOrPositive, Local, State, Unconstrained


class WBSD(Unconstrained):
    """Learns weights that balance the graph while it descends."""

    kind = "wbsd"
    pushed = ("x", "u")
    weight: AutoOrPositive = "auto"
    """Every agent's first w. Auto: as high as keeps every w d below 1."""

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "u": np.multiply(self.weight, local.out_degree)}

    def send(self, state: State, local: Local) -> State:
        d = local.out_degree
        w = state["u"] / np.maximum(d, 1)
        return {"x": (d + 1) * w * state["x"], "u": (d + 1) * w / 2}

    def update(self, state: State, mixed: State, local: Local) -> State:
        x, sent = state["x"], self.send(state, local)
        return {
            "x": x + mixed["x"] - sent["x"] - local.step * local.gradient(x),
            "u": state["u"] + mixed["u"] - sent["u"],
        }
