"""Sparse rows stay sparse, and give what dense ones do."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import command, run, study, trial
from scipy import io, sparse

from ddps_sim import InputError
from ddps_sim.files.datasets import datasets


def sparse_data(rows=90, features=40, density=0.1):
    rng = np.random.default_rng(0)
    table = sparse.random_array((rows, features), density=density, rng=rng, format="csr")
    return table, rng.integers(0, 2, rows) * 2 - 1


@pytest.mark.parametrize(
    ("problem", "algorithm"),
    [
        ({}, {}),
        ({"shares": [1, 5, 2, 0.01], "intercept": True, "holdout": 0.2}, {"batch": 3}),
        ({"kind": "least-squares", "constraint": "none", "l2": 0.1}, {"kind": "push-pull"}),
        ({"kind": "hinge", "ignore": [2, 7], "split": "by-label"}, {}),
        ({"kind": "softmax", "holdout": 0.2, "split": "dirichlet"}, {"batch": 4}),
        ({"l1": 0.1, "constraint": "box"}, {}),
    ],
)
def test_sparse_and_dense_give_the_same_run(monkeypatch, problem, algorithm):
    monkeypatch.setattr(datasets, "SMALL", 0)
    rows, labels = sparse_data()
    keys = {"network": {"agents": 4}, "algorithm": algorithm, "faults": ["loss"], "trials": 2}
    thin, full = (
        run(problem=problem | {"data": (r, labels)}, **keys) for r in (rows, rows.toarray())
    )
    assert "held sparse" in thin["setup"]["notes"][0] and "sparse" not in full["setup"]["notes"][0]
    assert thin["optimum"]["value"] == pytest.approx(full["optimum"]["value"], rel=1e-9)
    assert thin.run(1)["algorithm_keys"] == full.run(1)["algorithm_keys"]
    np.testing.assert_allclose(thin.estimates(1), full.estimates(1), rtol=0, atol=1e-11)
    assert trial(thin)["test"] == pytest.approx(trial(full)["test"])


def write_libsvm(rows, labels):
    lines = (
        f"{label} "
        + " ".join(f"{c + 1}:{v:.4g}" for c, v in zip(row.indices, row.data, strict=True))
        for label, row in zip(
            labels, map(rows.__getitem__, np.arange(len(labels))[:, None]), strict=True
        )
    )
    Path("wide.svm").write_text("\n".join(lines))


@pytest.mark.parametrize("name", ["wide.svm", "wide.mat"])
def test_a_wide_file_is_never_made_dense(name):
    rows, labels = sparse_data(3000, 90_000, 1e-4)
    write_libsvm(rows, labels) if name == "wide.svm" else io.savemat(name, {"X": rows, "y": labels})
    run()  # so that no import is counted
    tracemalloc.start()
    try:
        optimum = study(problem={"data": name}, network={"agents": 3}).instance.target.optimum
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert optimum.accuracy < 1e-9 and peak < 8 * 3000 * 90_000 / 20


def test_standardizing_says_that_it_makes_the_data_dense():
    write_libsvm(*sparse_data(300, 1000, 0.01))
    Path("s.toml").write_text('rounds = 2\n[problem]\ndata = "wide.svm"\nstandardize = true')
    assert "as a dense table" in " ".join(command("s.toml").err.split())
    with pytest.raises(InputError, match=r"problem\.standardize.*fills in the zeros"):
        study(problem={"data": sparse_data(3000, 90_000, 1e-4), "standardize": True})


def test_a_missing_value_is_placed():
    rows, labels = sparse_data(300, 1000, 0.01)
    rows = rows.tolil()
    rows[4, 700] = np.nan
    with pytest.raises(InputError, match="row 5, column 701"):
        study(problem={"data": (rows, labels)})
