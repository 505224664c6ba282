"""A set for each agent, against the dense form and a solver."""

import numpy as np
import pytest
from bowls import BOWLS, ENGINES, ROUNDS, START, STEP, N, gradient, iterates
from helpers import ring, run, slowly, study, weights

import ddps_sim

OWN = [
    {"kind": "ball", "radius": 1.5, "centre": [1, 1]},
    {"kind": "ball", "radius": 1.5, "centre": [2, -0.5]},
    {"kind": "halfspace", "normal": [-1, 0.2], "offset": -0.7},
    "none",
    {"kind": "box", "lower": [0, -1], "upper": [3, 0.4]},
    "none",
]


@ENGINES
def test_each_agent_projects_onto_its_own_set(engine):
    problem, algorithm = BOWLS | {"constraint": OWN}, {"epsilon": 0.05, "step": STEP}
    found, _ = iterates(
        engine,
        network={"edges": ring(N)},
        problem=problem,
        algorithm=algorithm,
        trials=2,
        faults=["delay"],
    )
    x, y, (A, B) = (
        START,
        0 * START,
        weights(study(network={"edges": ring(N)}).instance.topology.graph),
    )
    for round in range(1, ROUNDS + 1):
        x, y = A @ x + 0.05 * y - 0.1 * gradient(x), x - A @ x + B @ y - 0.05 * y
        for agent, centre in enumerate(np.array([[1, 1], [2, -0.5]])):
            x[agent] = centre + (x[agent] - centre) / max(
                1, np.linalg.norm(x[agent] - centre) / 1.5
            )
        x[2] -= max(0, x[2] @ [-1, 0.2] + 0.7) / 1.04 * np.array([-1, 0.2])
        x[4] = x[4].clip([0, -1], [3, 0.4])
        np.testing.assert_allclose(found[round], x, atol=1e-12)


@pytest.mark.parametrize("kind", ["least-squares", "absolute"])
@pytest.mark.parametrize("seed", [slowly(0), 1, slowly(2)])
def test_the_optimum_is_a_solver_s_over_the_intersection(kind, seed):
    import cvxpy

    generator = np.random.default_rng(seed)
    rows, labels = generator.normal(size=(30, 2)), 3 * generator.normal(size=30)
    problem = {"kind": kind, "data": (rows, labels), "constraint": OWN, "standardize": False}
    optimum = ddps_sim.check(
        {"network": {"agents": N}, "problem": problem, "algorithm": {"step": STEP}}
    )["optimum"]
    x = cvxpy.Variable(2)
    limits = [
        cvxpy.norm(x - [1, 1]) <= 1.5,
        cvxpy.norm(x - [2, -0.5]) <= 1.5,
        x @ [-1, 0.2] <= -0.7,
    ]
    loss = cvxpy.norm(rows @ x - labels, 1 if kind == "absolute" else 2)
    cvxpy.Problem(cvxpy.Minimize(loss), [*limits, x >= [0, -1], x <= [3, 0.4]]).solve()
    np.testing.assert_allclose(optimum["x"], x.value, atol=2e-4)
    assert optimum["accuracy"] < 1e-7


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {3: {"kind": "halfspace", "normal": [0, -1], "offset": -0.6}},
            "agents 3 and 4 have no point",
        ),
        (
            {
                3: {"kind": "ball", "radius": 1.5, "centre": [-2, 1]},
                1: "none",
                2: "none",
                4: "none",
            },
            "only just touch",
        ),
        ({3: {"kind": "ball", "centre": [1]}}, r"constraint\.3.*1 entries"),
        ({3: {"kind": "ball", "radios": 1}}, r"constraint\.3.*radius"),
        ({3: {"kind": "ball", "radius": -1}}, r"constraint\.3\.radius"),
        ({6: "none"}, "7 sets for 6 agents"),
    ],
)
def test_sets_that_do_not_meet_are_refused_by_their_agents(changes, words):
    sets = list((dict(enumerate(OWN)) | changes).values())
    with pytest.raises(ddps_sim.InputError, match=words):
        run(network={"agents": N}, problem=BOWLS | {"constraint": sets})


def balls_around_the_origin(agents, seed, features=2):
    """Each holds the ball of radius 0.5, so that they meet widely and at shallow angles."""
    centres = np.random.default_rng(seed).normal(size=(agents, features))
    centres *= 1.5 / np.linalg.norm(centres, axis=1, keepdims=True)
    return centres, [{"kind": "ball", "radius": 2, "centre": c} for c in centres.tolist()]


@pytest.mark.parametrize(
    ("agents", "seed", "features"),
    [(20, 0, 3), slowly(100, 1, 3), slowly(1000, 0, 2)],
)
def test_many_sets_that_overlap_widely_have_a_solver_s_optimum(agents, seed, features):
    import cvxpy

    centres, sets = balls_around_the_origin(agents, seed, features)
    rows = np.random.default_rng(seed).normal(size=(2 * agents, features))
    labels = rows @ np.arange(1, features + 1)
    problem = {"kind": "least-squares", "data": (rows, labels), "constraint": sets}
    algorithm = {"epsilon": 0.01, "step": STEP}
    optimum = run(network={"agents": agents}, problem=problem, algorithm=algorithm).optimum
    x = cvxpy.Variable(features)
    inside = cvxpy.norm(centres - x[None], axis=1) <= 2
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(rows @ x - labels) / agents), [inside]).solve()
    np.testing.assert_allclose(optimum, x.value, atol=2e-4)


@pytest.mark.parametrize(
    "point", [[-3.0, 4.0], [5.0, 3.0], slowly([0.0, -4.0]), slowly([4.0, 0.5])]
)
def test_the_projection_onto_an_intersection_is_its_nearest_point_and_not_just_any(point):
    import cvxpy

    region = study(network={"agents": N}, problem=BOWLS | {"constraint": OWN})
    x = cvxpy.Variable(2)
    region = region.instance.objective.problem.constraint
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x - point)), region.constraints(x)).solve()
    np.testing.assert_allclose(region.project(np.array([point]))[0], x.value, atol=1e-4)
