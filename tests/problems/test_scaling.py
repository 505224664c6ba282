"""Badly scaled data has its true optimum, and a warning."""

import numpy as np
import pytest
from helpers import CASES, run
from scipy import optimize

import ddps_sim


def best_by_slsqp(path):
    """In units in which every column is of size 1, where the ball becomes an ellipsoid."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    signed = table[:, :-1] * table[:, -1:]
    sizes = np.abs(signed).max(axis=0)
    inside = {"type": "ineq", "fun": lambda u: 1 - np.sum((u / sizes) ** 2)}
    found = optimize.minimize(
        lambda u: np.logaddexp(0, -signed / sizes @ u).sum(),
        np.zeros(len(sizes)),
        constraints=inside,
        tol=1e-12,
    )
    return found.fun


@pytest.mark.parametrize(("name", "best"), [("timestamp", 90.3093), ("large", 14.092309)])
def test_a_huge_column(name, best):
    path = CASES / "scaling" / f"{name}.csv"
    with pytest.warns(UserWarning, match="times the size of the smallest.*standardize"):
        results = ddps_sim.run({"rounds": 5, "problem": {"data": str(path)}})
    assert results["optimum"]["value"] == pytest.approx(best, rel=1e-6)
    assert results["optimum"]["value"] == pytest.approx(best_by_slsqp(path), rel=1e-7)


def test_a_plugin_may_work_in_single_precision():
    class Single(ddps_sim.Problem):
        kind = "single"
        curvature = 1.0

        def loss(self, scores, labels):
            return (scores - labels) ** 2 / 2

        def slope(self, scores, labels):
            return (scores - labels).astype(np.float32)

    generator = np.random.default_rng(0)
    rows, labels = generator.normal(size=(50, 3)), generator.normal(size=50)
    results = run(problem=Single(data=(rows, labels), constraint="none"))
    assert results.optimum == pytest.approx(np.linalg.lstsq(rows, labels)[0], abs=1e-5)
