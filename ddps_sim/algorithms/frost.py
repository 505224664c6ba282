"""FROST (Xin, Xi and Khan), where e_i starts as the i-th unit vector and z⁰ = ∇f(x⁰):

    e⁺ = Ae,   x⁺ = Ax − αz,   z⁺ = Az + ∇f(x⁺) / e⁺_ii − ∇f(x) / e_ii

Each agent learns in e_ii how much averaging counts it, and scales its gradient to make up.
"""

import numpy as np

from ddps_sim import Local, Setup, State, Unconstrained, pure

STEP_FACTOR = 1.4  # agents × the automatic step, as a multiple of the one for gradient tracking
WEIGHT_SHARE = 0.5  # that step allows for an e_ii as small as this share of its lowest limit


@pure
class Frost(Unconstrained):
    """Gradient tracking with no out-degrees. Each message has a number for every agent."""

    kind = "frost"
    pulled = ("x", "z", "e")
    tracks_gradient = True
    step_power = 0

    def start(self, x: np.ndarray, local: Local) -> State:
        gradient = local.gradient(x)
        e = np.where(local.agent == np.arange(local.agents), 1.0, 0.0)
        return {"x": x, "z": gradient, "e": e, "scaled": gradient}

    def update(self, state: State, mixed: State, local: Local) -> State:
        e = mixed["e"]
        x = mixed["x"] - local.step * state["z"]
        e_ii = np.take_along_axis(e, local.agent, axis=1)
        scaled = local.gradient(x) / e_ii
        z = mixed["z"] + scaled - state["scaled"]
        return {"x": x, "z": z, "e": e, "scaled": scaled}

    def automatic_step(self, setup: Setup) -> float:
        smallest_weight = WEIGHT_SHARE * setup.pull_balance.min()
        return STEP_FACTOR * self.tracking_step(setup, smallest_weight) / setup.agents
