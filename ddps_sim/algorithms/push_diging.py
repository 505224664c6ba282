"""Push-DIGing (Nedić, Olshevsky and Shi), with v⁰ = 1 and y⁰ = ∇f(x⁰):

    u⁺ = B(u − αy),   v⁺ = Bv,   x⁺ = u⁺ / v⁺,   y⁺ = By + ∇f(x⁺) − ∇f(x)

Push-sum removes the imbalance of B, and y tracks the sum of the gradients.
"""

import numpy as np

from ddps_sim import Local, Setup, State, Unconstrained, pure

STEP_FACTOR = 1.4  # the automatic step, as a multiple of the one for gradient tracking
WEIGHT_SHARE = 0.5  # that step allows for a v as small as this share of its lowest limit


@pure
class PushDiging(Unconstrained):
    """Push-sum with gradient tracking. It needs a smooth objective."""

    kind = "push-diging"
    pushed = ("y", "u", "v")
    tracks_gradient = True
    step_power = 0
    weakness = "divides by a weight that vanishes in a long silence"

    def start(self, x: np.ndarray, local: Local) -> State:
        gradient = local.gradient(x)
        return {"x": x, "u": x, "v": np.ones((len(x), 1)), "y": gradient, "gradient": gradient}

    def send(self, state: State, local: Local) -> State:
        return {"u": state["u"] - local.step * state["y"], "v": state["v"], "y": state["y"]}

    def update(self, state: State, mixed: State, local: Local) -> State:
        x = mixed["u"] / mixed["v"]
        gradient = local.gradient(x)
        y = mixed["y"] + gradient - state["gradient"]
        return {"x": x, "u": mixed["u"], "v": mixed["v"], "y": y, "gradient": gradient}

    def mass(self, state: State) -> np.ndarray:
        return state["y"] - state["gradient"]

    def automatic_step(self, setup: Setup) -> float:
        smallest_weight = WEIGHT_SHARE * setup.push_balance.min()
        return STEP_FACTOR * self.tracking_step(setup, smallest_weight)
