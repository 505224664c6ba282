"""Weight-Balancing Subgradient Descent (Makhdoumi and Ozdaglar), with d the out-degree:

    x_i⁺ = (1 − w_i d_i) x_i + Σ_in w_j x_j − α ∇f_i(x_i)
    w_i⁺ = w_i / 2 + Σ_in w_j / (2 d_i)

The weights settle where each agent gives as much as it gets: w_i d_i = Σ_in w_j. From then on,
mixing x is doubly stochastic.
"""

from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat

from ddps_sim import Local, Setup, State, Unconstrained, pure
from ddps_sim.core.units import significant

BALANCING_ROUNDS = 2000  # for which the weights are followed, to choose the first one
HIGHEST_OUTFLOW = 0.9  # an automatic weight keeps w d to about this, since it must stay below 1


@pure
class WBSD(Unconstrained):
    """Learns weights that balance the graph while it descends."""

    kind = "wbsd"
    needs_shrinking_steps = True
    # Pushing w x as mass would jolt x whenever a message is missing, even with running sums.
    summed = ("wx", "w")
    weight: PositiveFloat | Literal["auto"] = "auto"
    """Every agent's first weight. Auto: just low enough that weight × out-degree is below 1."""

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "w": np.full((len(x), 1), self.weight)}

    def send(self, state: State, local: Local) -> State:
        return {"wx": state["w"] * state["x"], "w": state["w"]}

    def update(self, state: State, mixed: State, local: Local) -> State:
        x = state["x"]
        w = state["w"]
        d = local.out_degree
        return {
            "x": (1 - w * d) * x + mixed["wx"] - local.step * local.gradient(x),
            "w": w / 2 + mixed["w"] / (2 * np.maximum(d, 1)),
        }

    def automatic_keys(self, setup: Setup) -> dict[str, Any]:
        keys = super().automatic_keys(setup)
        if self.weight == "auto":
            keys["weight"] = significant(HIGHEST_OUTFLOW / _peak_outflow(setup))
            setup.chose(f"The first weight is {keys['weight']:g}, about the largest that is safe.")
        return keys


def _peak_outflow(setup: Setup) -> float:
    """Follows u = w d from w = 1, since it can gather at one agent on the way to balance."""
    degree = setup.graph.out_degree.clip(min=1)
    spread = setup.graph.on_links(0.5 / degree[setup.graph.senders])
    u = degree.astype(float)
    peak = u
    for _ in range(BALANCING_ROUNDS):
        u = u / 2 + spread @ u
        peak = np.maximum(peak, u)
    return peak.max()
