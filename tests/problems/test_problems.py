"""Losses, projections and optima, against CVXPY and closed forms."""

import cvxpy
import numpy as np
import pytest
from helpers import run, study, trial

from ddps_sim import InputError
from ddps_sim.problems.losses import Absolute, Hinge, LeastSquares, Logistic
from ddps_sim.problems.sets import Ball, Box, Everywhere, Halfspace, L1Ball, Simplex

SETS = [
    Ball(radius=0.7),
    Box(lower=[-1, 0, 0.2, -3], upper=0.4),
    L1Ball(radius=0.8),
    Simplex(total=2),
    Halfspace(normal=[1, -2, 0, 3], offset=-0.5),
    Everywhere(),
]
each_set = pytest.mark.parametrize("region", SETS, ids=lambda region: region.kind)


@each_set
def test_projections_keep_lemma_2(region):
    generator = np.random.default_rng(0)
    x, others = generator.normal(size=(2, 2000, 4)) * generator.choice([0.1, 1, 30], (2000, 1))
    projected, y = region.project(x), region.project(others)

    def squared(offsets):
        return np.vecdot(offsets, offsets)

    assert np.vecdot(y - projected, x - projected).max() < 1e-9
    assert (squared(projected - y) - squared(x - y) + squared(projected - x)).max() < 1e-9


@each_set
def test_projections_equal_those_of_a_solver(region):
    for point in np.random.default_rng(1).normal(size=(3, 4)):
        x = cvxpy.Variable(4)
        cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x - point)), region.constraints(x)).solve()
        np.testing.assert_allclose(region.project(point[None])[0], x.value, atol=1e-4)


def test_the_logistic_loss_is_right_at_huge_margins():
    margins, ones = np.array([-1000.0, -30, 0, 30, 1000]), np.ones(5)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        loss, slope = Logistic().loss(margins, ones), Logistic().slope(margins, ones)
    np.testing.assert_allclose(loss, [1000, 30, np.log(2), np.exp(-30), 0], rtol=1e-12)
    np.testing.assert_allclose(slope, [-1, -1, -0.5, -np.exp(-30), 0], rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("problem", [Logistic, LeastSquares, Hinge, Absolute])
def test_local_gradients_add_up_to_the_derivative(problem):
    keys = {"kind": problem.kind, "samples": 37, "features": 4, "l1": 0.3, "l2": 0.2}
    objective = study(problem=keys).instance.objective
    x = np.array([0.3, -0.8, 0.5, 0.1])
    numeric = [(objective.value(x + h) - objective.value(x - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(
        objective.gradients(np.tile(x, (10, 1))).sum(axis=0), numeric, atol=1e-6
    )


@each_set
@pytest.mark.parametrize("problem", [Logistic, LeastSquares])
def test_smooth_optima_agree_with_cvxpy(problem, region):
    instance = study(problem=problem(samples=40, features=4, constraint=region, l2=0.1)).instance
    rows, labels = instance.objective.table
    x = cvxpy.Variable(4)
    total = cvxpy.sum(problem().expression(rows @ x, labels)) + 0.1 * cvxpy.sum_squares(x)
    value = cvxpy.Problem(cvxpy.Minimize(total), region.constraints(x)).solve("CLARABEL")
    assert (
        instance.target.optimum.method.startswith("accelerated")
        and instance.target.optimum.accuracy <= 1e-12
    )
    assert instance.target.optimum.value == pytest.approx(value, rel=1e-6)
    np.testing.assert_allclose(instance.target.optimum.x, x.value, atol=1e-3)


def test_absolute_deviations_find_the_median_and_know_when_it_is_not_unique():
    def optimum(labels):
        data = np.ones((len(labels), 1)), labels
        return run(problem={"kind": "absolute", "constraint": "none", "data": data}, rounds=1)[
            "optimum"
        ]

    odd, even = optimum([1, 2, 7, 20, 50]), optimum([1, 2, 7, 20])
    assert odd["x"] == pytest.approx([7]) and odd["unique"]
    assert even["value"] == pytest.approx(24) and not even["unique"]


@pytest.mark.parametrize("kind", ["hinge", "absolute"])
def test_the_ridge_matches_the_ball_when_the_loss_has_kinks(kind):
    problem = {
        "kind": kind,
        "samples": 40,
        "features": 4,
        "constraint": {"kind": "ball", "radius": 0.6},
    }
    prepared = study(problem=problem, algorithm="subgradient-push")
    ridge = prepared.plans[0].task.algorithm.regularization
    free = study(problem=problem | {"constraint": "none", "l2": 10 * ridge}).instance.target.optimum
    np.testing.assert_allclose(free.x, prepared.instance.target.optimum.x, atol=1e-4)


def test_with_many_minimisers_the_gap_decides():
    problem = {"kind": "least-squares", "constraint": "none", "samples": 10, "features": 30}
    results = run(problem=problem | {"start": "random"}, rounds=2000)
    assert not results["optimum"]["unique"] and "gap" in results.run(0)["summary"]
    assert results.run(0)["residual"] > 0.1 and results.run(0)["verdict"] == "converging"


@pytest.mark.parametrize("constraint", ["none", "halfspace"])
def test_separable_classes_have_no_minimiser(constraint):
    with pytest.raises(InputError, match="no minimiser"):
        run(problem={"constraint": constraint, "samples": 10, "features": 30})


def test_an_optimum_at_the_starting_point():
    data = np.tile([[1.0, 2.0], [3.0, -1.0]], (10, 1)), [1] * 10 + [-1] * 10
    data[0][10:] = data[0][:10]
    results = run(problem={"data": data, "split": "in-order"}, rounds=1000)
    assert results.optimum == pytest.approx([0, 0], abs=1e-9)
    distance = np.linalg.norm(results.estimates(0)[0]) / np.sqrt(10)
    assert trial(results, 0)["residual"] == pytest.approx(distance) and distance < 0.1


def test_rows_are_dealt_as_asked():
    labels = np.tile([1, -1], 12)[:23]

    def dealt(**keys):
        problem = {"data": (np.arange(23.0)[:, None] / 9, labels), **keys}
        objective = study(problem=problem, network={"agents": 4}).instance.objective
        return [
            (9 * r[p, 0]).round().tolist()
            for r, p in zip(objective.rows, objective.present, strict=True)
        ]

    in_order = [part.tolist() for part in np.array_split(np.arange(23.0), 4)]
    assert dealt(split="in-order") == in_order
    assert dealt() != in_order and sorted(np.concatenate(dealt())) == list(range(23))
    assert dealt(split="by-label")[0] == [1, 3, 5, 7, 9, 11]
    assert [len(part) for part in dealt(shares=[1, 1, 1, 20])] == [1, 1, 1, 20]
