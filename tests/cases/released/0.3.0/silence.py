"""Plugins that write the two hooks which came with release 0.3.0."""

import numpy as np

import ddps_sim


class WhenMoved(ddps_sim.Algorithm):
    kind = "when-moved"
    pulled = ("x",)

    def start(self, x, local):
        return {"x": x, "told": x}

    def sends(self, state, local):
        return np.linalg.norm(state["x"] - state["told"], axis=1, keepdims=True) > 0.03

    def update(self, state, mixed, local):
        x = local.project(mixed["x"] - local.step * local.gradient(state["x"]))
        return {"x": x, "told": np.where(local.sent, state["x"], state["told"])}


class Dither(ddps_sim.PayloadFault):
    kind = "dither"

    def distort_all(self, payloads):
        return payloads.values + 0.01 * payloads.random() * payloads.honest.std(axis=0)
