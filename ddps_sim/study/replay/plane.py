"""The plane in which a replay draws the estimates."""

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.planning.instance import Instance
from ddps_sim.problems.objective import Objective

Array = np.ndarray
MOST_NUMBERS = 50_000  # in the data, for each agent's own optimum to be worth finding
FIGURES = 6  # that a picture can use
SMALLEST_SHOWN = 1e-16
SPARE_DIRECTION = 1e-9  # stands in for a direction of the plane that has no length
OUTLINE_POINTS = 181
# The radius of the circle that is projected onto the set. In the plane itself any circle around
# the set will do, but its shadow needs a far one.
BEYOND_THE_AGENTS = 1.5
BEYOND_THE_SET = 4
BEYOND_THE_SHADOW = 1e3
DESCENT_STEPS = 80
DESCENT_SHRINKS = 0.92


def rounded(values: Array) -> list:
    """To the figures that a picture can use."""
    sizes = np.abs(values).clip(SMALLEST_SHOWN, 10 ** (FIGURES - 1))
    scale = 10 ** (FIGURES - 1 - np.floor(np.log10(sizes)))
    return (np.rint(values * scale) / scale).tolist()


def plane_basis(start: Array, optimum: Array, end: Array) -> Array:
    """[feature, 2]. With many features, the plane holds the start, the optimum and the end."""
    first_two = np.eye(len(optimum), 2)
    if len(optimum) <= 2:
        return first_two
    wanted = np.nan_to_num(np.column_stack([optimum - start, end - optimum]), posinf=0, neginf=0)
    spare = SPARE_DIRECTION * (np.abs(wanted).max() or 1) * first_two
    basis, triangle = np.linalg.qr(wanted + spare)
    return basis * np.where(triangle.diagonal() < 0, -1, 1)


def outline(instance: Instance, basis: Array) -> Array | None:
    """The edge of the set's shadow on the plane, found by projecting a wide circle onto the set."""
    objective = instance.objective
    region = hooks(objective.problem.constraint)
    is_the_plane = objective.features == 2
    has_a_simple_shadow = region.bounded and len(region.parts) == 1
    if region.everywhere or objective.features > MOST_NUMBERS:
        return None
    if not (is_the_plane or has_a_simple_shadow):
        return None

    def projected_circle() -> Array:
        optimum = instance.target.optimum
        agents = 1 + max(np.abs(objective.start).max(), np.abs(optimum.x).max() if optimum else 0)
        beyond = BEYOND_THE_SET if is_the_plane else BEYOND_THE_SHADOW
        radius = max(BEYOND_THE_AGENTS * agents, beyond * (region.extent(len(basis)) or 0))
        angles = np.linspace(0, 2 * np.pi, OUTLINE_POINTS)
        circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return region.project(circle @ basis.T) @ basis

    return instance.once(projected_circle, "outline") if is_the_plane else projected_circle()


def own_optima(instance: Instance) -> Array | None:
    """Where each agent would go alone, to the accuracy of a picture."""
    objective = instance.objective
    if hooks(objective.problem).only_averages:
        return objective.start
    optimum = instance.target.fixed_optimum
    is_large = max(objective.samples, objective.agents) * objective.features > MOST_NUMBERS
    if optimum is None or is_large:
        return None
    return instance.once(lambda: _descend(objective, optimum.x), "own optima")


def _descend(objective: Objective, start: Array) -> Array:
    """Each agent down its own slope, by ever shorter steps."""
    region = hooks(objective.problem.constraint)
    x = np.tile(start, (objective.agents, 1))
    furthest = np.linalg.norm(objective.start - x, axis=1).max()
    first_step = region.extent(objective.features) or 1 + furthest
    for step in first_step * DESCENT_SHRINKS ** np.arange(DESCENT_STEPS):
        slopes = objective.gradients(x)
        lengths = np.sqrt(np.vecdot(slopes, slopes))[:, None].clip(1e-300)
        x = region.project_own(x - step * slopes / lengths)
    return x
