"""Keeps the messages that are used after the step that sent them."""

import numpy as np

from ddps_sim.solver import kernels
from ddps_sim.solver.routes import Routes

SPARE_ONE_IN = 4  # a buffer that grows takes one spare slot for every so many that it needs


class Buffer:
    """A row, called a slot, for each message that `Routes` says is wanted later."""

    def __init__(self, width: int) -> None:
        self._space = np.zeros((0, width))
        self.slots = self._space

    def open_chunk(self, routes: Routes) -> None:
        self._routes = routes
        size = len(routes.messages)
        inherited = self.slots[routes.inherited]
        if size > len(self._space):  # fresh memory is slow to touch, so the old is reused
            self._space = np.zeros((size + size // SPARE_ONE_IN, self.slots.shape[1]))
        self.slots = self._space[:size]
        self.slots[: len(inherited)] = inherited

    def keep(
        self, step: int, wire: np.ndarray, origins: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        """Copy this step's slow messages aside."""
        start = self._routes.first_slot[step]
        end = self._routes.first_slot[step + 1]
        if start < end:
            links = self._routes.slot_links[start:end]
            slots = self.slots[start:end]
            kernels.copy_messages(step, links, wire, origins, weights, slots)
