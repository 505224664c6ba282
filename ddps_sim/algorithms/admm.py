"""Relaxed ADMM (Bastianello, Carli, Schenato and Todescato). Agent i keeps a z_ij for each
neighbour j, and d_i is their number:

    x_i = argmin f_i(x) + ρ d_i ‖x‖² / 2 − x · Σ_j z_ij
    i sends j   q = 2ρ x_i − z_ij,   and if that arrives,   z_ji ← (1 − a) z_ji + a q

A lost message only puts one such move off, so it needs no recovery.
"""

from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat

from ddps_sim import Algorithm, Local, Setup, State


class ADMM(Algorithm):
    """Each agent solves a small problem in each round. It needs an undirected graph."""

    kind = "admm"
    per_link = ("q",)
    tracks_gradient = True
    step_power = 0
    needs = ("an undirected graph",)
    rho: PositiveFloat | None = None
    """ρ, the penalty on disagreement. Unset: 1 / step.scale."""
    relaxation: float = Field(0.5, gt=0, lt=1)
    """a: how far each link's value moves towards the new one. Classical ADMM has 0.5."""

    def start(self, x: np.ndarray, local: Local) -> State:
        z = self._rho * x[local.links.receiver]  # z_ij is kept on the link from j to i
        return {"x": x, "z": z, "next": self._minimiser(z, local)}

    def send(self, state: State, local: Local) -> State:
        links = local.links
        x = state["next"][links.sender]
        z = state["z"][links.reverse]
        return {"q": 2 * self._rho * x - z}

    def update(self, state: State, mixed: State, local: Local) -> State:
        z = state["z"] + self.relaxation * local.links.arrived * (mixed["q"] - state["z"])
        return {"x": state["next"], "z": z, "next": self._minimiser(z, local)}

    def _minimiser(self, z: np.ndarray, local: Local) -> np.ndarray:
        step = 1 / (self._rho * local.in_degree.clip(min=1))
        return local.prox(step * local.links.sum(z), step)

    @property
    def _rho(self) -> Any:
        return self.rho or 1 / float(self.step.scale)

    def automatic_step(self, setup: Setup) -> float:
        scale = setup.smoothness or 1 / setup.subgradient_step(0, projects=True)
        if self.rho:
            return 1 / self.rho
        neighbours = setup.in_degree.mean().clip(min=1)
        return 2 * neighbours / scale

    def check_setup(self, setup: Setup) -> None:
        super().check_setup(setup)
        if self.step.has_phases:
            setup.warn("admm takes no steps, so a schedule does nothing. Its ρ stays the same.")
