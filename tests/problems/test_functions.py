"""Any convex f_i: from Python, from a plugin, and built in."""

import cvxpy
import numpy as np
import pytest
from helpers import run, study, trial

import ddps_sim
from ddps_sim import InputError
from ddps_sim.problems.losses import Logistic

CENTRES = np.random.default_rng(0).normal(size=(3, 4))


def square(centre):
    return lambda x: ((x - centre) @ (x - centre) / 2, x - centre)


def taxicab(centre):
    return lambda x: (np.abs(x - centre).sum(), np.sign(x - centre))


def farthest(centre):
    def function(x):
        at = np.abs(x - centre).argmax()
        return abs(x - centre)[at], np.sign(x - centre) * (np.arange(len(x)) == at)

    return function


def solved(functions, rounds=1, **keys):
    problem = {"kind": "functions", "functions": functions, "features": 4, "constraint": "none"}
    return run(rounds=rounds, network={"agents": 3}, problem=problem | keys)


def test_smooth_and_kinked_functions_have_their_closed_forms():
    results = solved(list(map(square, CENTRES)), rounds=1000)
    assert results.optimum == pytest.approx(CENTRES.mean(axis=0), abs=1e-10)
    assert results.run(0)["residual"] < 0.1 and results.run(0)["verdict"] == "converging"
    kinked = solved(list(map(taxicab, CENTRES)))
    assert kinked.optimum == pytest.approx(np.median(CENTRES, axis=0), abs=1e-9)
    assert kinked["optimum"]["unique"] and kinked["optimum"]["accuracy"] < 1e-9


@pytest.mark.parametrize("region", ["ball", "box", "l1-ball", "simplex", "halfspace"])
def test_a_kinked_optimum_over_a_set_agrees_with_cvxpy(region):
    problem = {"kind": "functions", "functions": list(map(farthest, 2 * CENTRES)), "features": 4}
    instance = study(network={"agents": 3}, problem=problem | {"constraint": region}).instance
    x = cvxpy.Variable(4)
    total = sum(cvxpy.norm_inf(x - centre) for centre in 2 * CENTRES)
    best = cvxpy.Problem(
        cvxpy.Minimize(total), instance.objective.problem.constraint.constraints(x)
    )
    assert instance.target.optimum.value == pytest.approx(best.solve("CLARABEL"), rel=1e-7)


def test_units_do_not_fool_the_search():
    units = np.array([1e-7, 1, 1e7, 1])

    def function(centre):
        return lambda x: (square(centre)(x / units)[0], (x / units - centre) / units)

    found = solved(list(map(function, CENTRES))).optimum
    assert found / units == pytest.approx(CENTRES.mean(axis=0), abs=1e-8)


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda x: (x @ x, x), "agent 1 .* does not fit its values"),
        (lambda x: (-x @ x, -2 * x), "agent 1 .* is not convex"),
        (lambda x: 1 / 0, "agent 1 .* raised ZeroDivisionError"),
        (lambda x: x @ x, "agent 1 .* not a value and a subgradient of 4"),
        (lambda x: (np.nan, x), "agent 1 .* is not finite"),
    ],
)
def test_the_agent_whose_function_fails_is_named(function, complaint):
    with pytest.raises(InputError, match=complaint):
        solved([square(0), function, square(0)])


@pytest.mark.parametrize(
    "function", [lambda x: (x.sum(), 1 + 0 * x), lambda x: (np.exp(x).sum(), np.exp(x))]
)
def test_no_optimum_is_made_up(function):
    with pytest.raises(InputError, match=r"problem\.optimum|no minimiser"):
        solved([function] * 3)


def test_an_optimum_can_be_given_but_not_a_wrong_one():
    functions = list(map(square, CENTRES))
    given = solved(functions, optimum=CENTRES.mean(axis=0))["optimum"]
    assert given["accuracy"] is None and "given" in given["method"]
    with pytest.raises(InputError, match=r"problem.optimum: f is .* nearby"):
        solved(functions, optimum=[1, 1, 1, 1])


class Pulls(ddps_sim.FunctionProblem):
    kind = "pulls"

    def evaluate(self, x, agent):
        return square(agent)(x)


@pytest.mark.slow
def test_a_plugin_gets_its_agent_and_travels_to_workers():
    results = run(
        problem=Pulls(features=2, constraint="none"), faults=["loss"], options={"jobs": 2}
    )
    assert results.optimum == pytest.approx([4.5, 4.5])


def test_bad_keys_on_an_instance_are_input_errors():
    assert Logistic(constraint="ball").constraint.radius == 1
    with pytest.raises(InputError, match='Logistic: there is no key "feature"'):
        Logistic(feature=3)
    with pytest.raises(InputError, match=r"Pulls\.constraint\.radius: -1 does not fit"):
        Pulls(constraint={"kind": "ball", "radius": -1})


def test_given_quadratics_have_their_closed_form():
    roots = np.random.default_rng(1).normal(size=(3, 4, 4))
    problem = {"kind": "quadratic", "Q": roots.mT @ roots, "b": CENTRES, "constraint": "none"}
    expected = np.linalg.solve(problem["Q"].sum(axis=0), CENTRES.sum(axis=0))
    assert run(network={"agents": 3}, problem=problem).optimum == pytest.approx(expected, abs=1e-9)
    with pytest.raises(InputError, match=r"q\.0: it is not positive semidefinite"):
        run(network={"agents": 3}, problem=problem | {"Q": -problem["Q"]})


def test_softmax_agrees_with_cvxpy_and_is_tested_on_rows_that_it_never_saw():
    generator = np.random.default_rng(0)
    classes = generator.integers(3, size=200)
    rows = 2 * np.eye(3)[classes] + generator.normal(size=(200, 3))
    data = rows, np.array(["a", "b", "c"])[classes]
    problem = {"kind": "softmax", "data": data, "holdout": "25%", "l2": 1.0, "constraint": "none"}
    known = study(problem=problem).instance.objective.table[0]
    tested = ~np.isin(rows[:, 0], known[:, 0])
    scores = rows[~tested] @ (x := cvxpy.Variable((3, 3))).T
    fit = cvxpy.sum(cvxpy.multiply(np.eye(3)[classes[~tested]], scores))
    total = cvxpy.sum(cvxpy.log_sum_exp(scores, axis=1)) - fit + cvxpy.sum_squares(x)
    results = run(rounds=500, problem=problem)
    assert tested.sum() == 50 and results["problem"] == {"samples": 150, "features": 9}
    assert results["optimum"]["value"] == pytest.approx(
        cvxpy.Problem(cvxpy.Minimize(total)).solve()
    )
    mean = results.estimates(0)[0].mean(axis=0).reshape(3, 3)
    right = np.mean((rows[tested] @ mean.T).argmax(axis=1) == classes[tested])
    assert trial(results, 0)["test"]["accuracy"] == right > 0.75


@pytest.mark.parametrize("concentration", [0.2, 5])
def test_a_dirichlet_split_has_the_variance_of_its_law(concentration):
    problem = {
        "features": 1,
        "samples": 40_000,
        "split": "dirichlet",
        "concentration": concentration,
    }
    objective = study(network={"agents": 200}, problem=problem, algorithm="dps").instance.objective
    counts = np.array([(objective.present & (objective.labels == c)).sum(axis=1) for c in (-1, 1)])
    shares = counts / counts.sum(axis=1, keepdims=True)
    assert counts.sum() == 40_000
    assert (200 * shares).var() == pytest.approx(199 / (200 * concentration + 1), rel=0.35)


def test_a_start_for_each_agent_is_checked():
    with pytest.raises(InputError, match="2 rows for 10 agents"):
        run(problem={"features": 1, "start": [[1], [2]]})
