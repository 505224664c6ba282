"""The plane in which a replay draws the estimates."""

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.problems.objective import Objective

Array = np.ndarray
MOST_NUMBERS = 50_000  # in the data, for each agent's own optimum to be worth finding


def plane_basis(start: Array, optimum: Array, end: Array) -> Array:
    """[feature, 2]. With many features, the plane holds the start, the optimum and the end."""
    if len(optimum) <= 2:
        return np.eye(len(optimum), 2)
    wanted = np.nan_to_num(np.column_stack([optimum - start, end - optimum]), posinf=0, neginf=0)
    spare = 1e-9 * (np.abs(wanted).max() or 1) * np.eye(len(optimum), 2)  # should one be zero
    basis, triangle = np.linalg.qr(wanted + spare)
    return basis * np.where(triangle.diagonal() < 0, -1, 1)


def outline(objective: Objective, optimum: Array, basis: Array) -> Array | None:
    """The edge of the set's shadow on the plane, found by projecting a wide circle onto the set."""
    region = objective.problem.constraint
    if (
        hooks(region).everywhere
        or objective.features > MOST_NUMBERS
        or (objective.features != 2 and (hooks(region).parts[1:] or not region.bounded))
    ):
        return None
    size = 1 + max(np.abs(objective.start).max(), np.abs(optimum).max())
    # In the plane itself any circle around the set will do. A shadow needs a far one.
    radius = max(
        1.5 * size,
        (4 if objective.features == 2 else 1e3) * (hooks(region).extent(len(basis)) or 0),
    )
    angles = np.linspace(0, 2 * np.pi, 181)
    circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return region.project(circle @ basis.T) @ basis


def own_optima(objective: Objective, optimum: Array) -> Array | None:
    """Where each agent would go alone, to the accuracy of a picture: by ever shorter steps."""
    if hooks(objective.problem).only_averages:
        return objective.start
    if max(objective.samples, objective.agents) * objective.features > MOST_NUMBERS:
        return None
    region, x = objective.problem.constraint, np.tile(optimum, (objective.agents, 1))
    size = (
        hooks(region).extent(objective.features)
        or 1 + np.linalg.norm(objective.start - x, axis=1).max()
    )
    for step in size * 0.92 ** np.arange(80):
        slopes = objective.gradients(x)
        x = hooks(region).project_own(
            x - step * slopes / np.sqrt(np.vecdot(slopes, slopes))[:, None].clip(1e-300)
        )
    return x
