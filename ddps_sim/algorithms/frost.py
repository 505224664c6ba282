"""FROST (Xin, Xi and Khan), where e_i starts as the i-th unit vector and z⁰ = ∇f(x⁰):

    e⁺ = Ae,   x⁺ = Ax − αz,   z⁺ = Az + ∇f(x⁺) / e⁺_ii − ∇f(x) / e_ii

Each agent learns in e_ii how much averaging counts it, and scales its gradient to make up.
"""

import numpy as np

from ddps_sim import Local, Setup, State, Unconstrained


class Frost(Unconstrained):
    """Gradient tracking with no out-degrees. Each message has a number for every agent."""

    kind = "frost"
    pulled = ("x", "z", "e")
    tracks_gradient = True
    step_power = 0

    def start(self, x: np.ndarray, local: Local) -> State:
        gradient, e = local.gradient(x), 1.0 * (local.agent == np.arange(local.agents))
        return {"x": x, "z": gradient, "e": e, "scaled": gradient}

    def update(self, state: State, mixed: State, local: Local) -> State:
        x, e = mixed["x"] - local.step * state["z"], mixed["e"]
        scaled = local.gradient(x) / np.take_along_axis(e, local.agent, axis=1)
        return {"x": x, "z": mixed["z"] + scaled - state["scaled"], "e": e, "scaled": scaled}

    def automatic_step(self, setup: Setup) -> float:
        return 1.4 * self.tracking_step(setup, 0.5 * setup.pull_balance.min()) / setup.agents
