"""The small numerical parts, each against its formula."""

import numpy as np
import pytest
from helpers import run, study
from scipy import special

from ddps_sim import InputError
from ddps_sim.core.units import parse_amount
from ddps_sim.problems.losses import logistic_gradients
from ddps_sim.study.replay.plane import plane_basis


def test_the_compiled_logistic_slope_is_exact_to_rounding():
    scores = np.concatenate([np.linspace(-40, 40, 801), [-1e4, 1e4]])
    ones = np.ones((len(scores), 1, 1))
    gradients = logistic_gradients(scores[None, :, None].copy(), ones, ones)
    np.testing.assert_allclose(gradients.ravel(), -special.expit(-scores), 1e-14, 1e-300)


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
@pytest.mark.parametrize("seed", range(4))
def test_the_plane_of_a_replay_points_to_the_optimum_and_then_to_the_end(seed, size):
    start, optimum, end = size * np.random.default_rng(seed).normal(size=(3, 5))
    basis = plane_basis(start, optimum, end)
    way = optimum - start
    aside = end - optimum - way * (way @ (end - optimum)) / (way @ way)
    expected = np.column_stack([way / np.linalg.norm(way), aside / np.linalg.norm(aside)])
    np.testing.assert_allclose(basis, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        ("0.25", (0.25, "")),
        ("7%", (0.07, "")),
        ("5ms", (0.005, "s")),
        ("2kB", (2000, "B")),
        ("3Mbit/s", (3e6, "bit/s")),
    ],
)
def test_an_amount_is_read_in_its_base_unit(text, amount):
    assert parse_amount(text) == amount


def test_classes_that_planes_separate_have_no_softmax_optimum():
    corners = np.array([[1.0, 0.0], [-1.0, 1.0], [-1.0, -1.0]])
    rows = np.tile(corners, (3, 1)) * np.repeat([1, 2, 3], 3)[:, None]
    problem = {"kind": "softmax", "data": (rows, np.arange(9) % 3), "constraint": "none"}
    with pytest.raises(InputError, match="separ"):
        run(network={"agents": 3}, problem=problem)


def test_without_its_set_an_objective_has_each_agent_s_ridge():
    objective = study(network={"agents": 4}).instance.objective
    x = np.array([3.0, 0.0, -4.0, 0.0])
    free = objective.without_set(0.5)
    assert free.value(x) - objective.value(x) == pytest.approx(4 * 0.5 * 25)
    assert free.problem.constraint.project(x[None])[0].tolist() == x.tolist()


def test_the_step_of_extra_allows_for_the_curvature_of_its_ridge():
    ring = {"topology": "ring", "agents": 4, "undirected": True}
    plan = study(network=ring, run=[{"algorithm": {"kind": "extra", "regularization": 3}}]).plans[1]
    bound = (5 + 3 * -1 / 3) / (4 * (plan.setup.smoothness + 6))  # λ_min of this ring is −1/3
    assert plan.task.algorithm.automatic_step(plan.setup) == pytest.approx(bound / 2)


@pytest.mark.parametrize("kind", ["logistic", "least-squares", "hinge", "absolute"])
def test_a_loss_in_cvxpy_is_the_same_loss(kind):
    import cvxpy

    problem = study(problem={"kind": kind, "features": 2}).plans[0].task.objective.problem
    scores = np.linspace(-3, 3, 14)
    labels = np.resize([1.0, -1.0], 14)
    written = problem.expression(cvxpy.Constant(scores), labels).value
    np.testing.assert_allclose(written, problem.loss(scores, labels))


def test_a_loss_that_fades_has_no_minimiser_but_one_that_reaches_zero_has():
    def optimum(function):
        problem = {"kind": "functions", "functions": [function] * 2, "features": 1}
        network = {"topology": "ring", "agents": 2}
        return run(network=network, problem=problem | {"constraint": "none"}).optimum

    with pytest.raises(InputError, match="no minimiser"):
        optimum(lambda x: (np.exp(-x[0]), -np.exp(-x)))
    assert optimum(lambda x: (min(x[0] - 50, 0) ** 2, 2 * np.minimum(x - 50, 0))) > 49.99
