"""Dual averaging (Duchi, Agarwal and Wainwright) by push-sum (Tsianos, Lawlor and Rabbat):

    z⁺ = Bz + ∇f(x),   w⁺ = Bw,   x⁺ = P[ x⁰ − α z⁺ / w⁺ ]

At first z = 0 and w = 1. Each agent learns the sum of all gradients so far, and takes one step
along it from the start. No estimate is ever mixed, so there is no ε to get wrong.

All agents must share one x⁰, which is the first agent's start. An agent that starts elsewhere
begins with the z that leads there.
"""

from collections.abc import Iterator

import numpy as np

from ddps_sim import Algorithm, Cause, Local, Setup, State, pure
from ddps_sim.algorithms.base import flaws_with_several_sets
from ddps_sim.core.hooks import hooks

STEP_FACTOR = 2  # k steps of size 1/√k go half as far as the steps 1, 1/√2, …, 1/√k


@pure
class DualAveraging(Algorithm):
    """It takes a set and kinks on a directed graph, as D-DPS does."""

    kind = "dual-averaging"
    pushed = ("z", "w")
    needs_shrinking_steps = True
    weakness = "divides by a weight that vanishes in a long silence"
    update_formulas = {"x": "P[x⁰ − α z / w]", "z": "Bz + ∇f(x)", "w": "Bw"}

    def start(self, x: np.ndarray, local: Local) -> State:
        origin = np.tile(x[0], (len(x), 1))
        z = (origin - x) / float(self.step.scale)
        return {"x": x, "z": z, "w": np.ones((len(x), 1)), "origin": origin}

    def update(self, state: State, mixed: State, local: Local) -> State:
        z = mixed["z"] + local.gradient(state["x"])
        w = mixed["w"]
        x = local.project(state["origin"] - local.step * z / w)
        return {"x": x, "z": z, "w": w, "origin": state["origin"]}

    @property
    def needs_step_correction(self) -> bool:
        """Its step multiplies the whole sum, so a longer one would not make up for missed terms."""
        return False

    def automatic_step(self, setup: Setup) -> float:
        return STEP_FACTOR * super().automatic_step(setup)

    def check_setup(self, setup: Setup) -> None:
        super().check_setup(setup)
        if self.step.milestones or self.step.schedule:
            setup.warn(
                "The step of dual-averaging multiplies the sum of all gradients, so a schedule "
                "that cuts it sends the agents back towards their start."
            )

    def flaws(self, setup: Setup) -> Iterator[Cause]:
        if hooks(setup.objective.problem).only_averages:
            remedy = {"algorithm.kind": "ddps"}
            yield Cause("with no gradients it returns to the first agent's start", remedy)
        yield from super().flaws(setup)
        yield from flaws_with_several_sets(setup)
