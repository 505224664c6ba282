"""One-hot and badly scaled data, on which gradient descent alone is too slow."""

import numpy as np
import pytest
import scipy.optimize
from helpers import study

from ddps_sim.problems import central_solvers, optimum


def hard_data(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.choice([80, 400]), []
    if seed % 3 != 0:
        sizes = rng.integers(2, 12, rng.integers(3, 10))
        columns += [np.eye(k)[rng.choice(k, rows, p=rng.dirichlet([0.5] * k))] for k in sizes]
    if seed % 3 != 1:
        count = rng.integers(2, 15)
        plain = rng.normal(size=(rows, count)) + rng.choice([0, 5], count)
        columns.append(plain * 10 ** rng.uniform(-3, 4, count))
    data = np.hstack(columns)
    scores = (data - data.mean(0)) / (data.std(0) + 1e-9) @ rng.normal(size=data.shape[1])
    noisy = scores + rng.normal(size=rows) * scores.std()
    return data, np.where(noisy > np.median(noisy), 1.0, -1.0), 10 ** rng.uniform(-3, 1)


def solved(**problem):
    return study(problem=problem, algorithm={"step": {"scale": 0.1}}).instance.target.optimum


def exact_newton(data, labels, l2):
    """With the logistic loss's own Hessian, and halving of the step."""

    def f(x):
        return np.logaddexp(0, -labels * (data @ x)).sum() + l2 * x @ x

    x = np.zeros(data.shape[1])
    for _ in range(60):
        wrong = scipy.special.expit(-labels * (data @ x))
        hessian = (data.T * wrong * (1 - wrong)) @ data + 2 * l2 * np.eye(len(x))
        step = np.linalg.solve(hessian, 2 * l2 * x - (labels * wrong) @ data)
        x = min((x - step / 2**k for k in range(8)), key=f)
    return f(x)


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 200), marks=pytest.mark.slow)])
def test_each_gets_a_certified_optimum(seeds):
    for seed in seeds:
        data, labels, l2 = hard_data(seed)
        constraint = ("none", "none", "ball", "box")[seed % 4]
        found = solved(data=(data, labels), l2=l2, constraint=constraint)
        assert found.accuracy <= 1e-7, seed
        if constraint == "none":
            assert found.value == pytest.approx(exact_newton(data, labels, l2), rel=1e-9), seed


@pytest.mark.parametrize("error", [RuntimeError, np.linalg.LinAlgError, FloatingPointError])
def test_a_method_that_fails_passes_on_to_the_next(monkeypatch, error):
    def fail(*_, **__):
        raise error

    data, labels, l2 = hard_data(1)
    monkeypatch.setattr(optimum, "newton", fail)
    monkeypatch.setattr(central_solvers.CentralSolver, "dilate", fail)
    found = solved(data=(data, labels), l2=l2, constraint="none")
    assert found.value == pytest.approx(exact_newton(data, labels, l2), rel=1e-7)


@pytest.mark.parametrize(("rows", "pixels"), [(20, 20), (60, 196)])
def test_softmax_takes_raw_pixels(rows, pixels):
    rng = np.random.default_rng(0)
    data = rng.integers(0, 256, (rows, pixels)) * (rng.random((rows, pixels)) < 0.3)
    data[:, 0] = 255
    found = solved(kind="softmax", data=(data, np.arange(rows) % 3))
    assert found.accuracy <= 1e-7 and found.value < 1e-3  # so few rows can all be told apart
