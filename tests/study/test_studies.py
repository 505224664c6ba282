"""Trials, sweeps and their statistics."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import program, run
from scipy import stats

from ddps_sim.results.statistics import median, median_interval


def test_a_trial_does_not_depend_on_the_other_trials_and_runs():
    lossy = {"faults": ["loss", "noise"]}
    alone = run(run=[lossy]).run(1)["trials"][0]
    among = run(trials=5, run=[{"faults": ["jitter"]}, lossy | {"name": "x"}]).run(2)["trials"][0]
    assert alone["fingerprint"] == among["fingerprint"]
    np.testing.assert_allclose(alone["x"], among["x"], rtol=0, atol=1e-13)


def test_a_sweep_covers_every_combination():
    sweep = {"faults": {"0": {"rate": [0.1, 0.2]}}, "algorithm.kind": ["ddps", "dps"]}
    results = run(
        run=[{"name": "s", "faults": ["loss"], "algorithm": {"epsilon": 0.1}, "sweep": sweep}]
    )
    found = [(r["faults"][0]["rate"], r["algorithm"]["kind"]) for r in results["scenario"]["run"]]
    assert found == [(0.1, "ddps"), (0.1, "dps"), (0.2, "ddps"), (0.2, "dps")]
    assert results.run(2)["name"] == "s (rate=0.1, kind=dps)"


def test_stalled_and_diverged_trials_are_counted():
    rare = {"faults": [{"kind": "loss", "rate": 0.0004}], "protocol": {"mode": "sync"}}
    wild = {"algorithm": {"kind": "wbsd", "weight": 1e9}}
    results = run(trials=12, rounds=80, run=[rare, wild])
    counts = results.run(1)["verdicts"]
    assert sum(counts.values()) == 12 and 0 < counts["stalled"] < 12
    assert counts["stalled"] == sum(t["messages"]["dropped"] > 0 for t in results.run(1)["trials"])
    assert results.run(2)["verdicts"]["unstable"] == 12 and results.run(2)["residual"] is None
    assert "NaN" not in results.to_json()


def test_the_median_counts_a_diverged_trial_as_the_worst():
    assert median([1, np.nan, 2, None, 3]) == 3
    assert median([1, 2, np.nan, np.inf]) == np.inf


def test_the_interval_of_the_median_covers_it_as_often_as_promised():
    samples = np.random.default_rng(0).lognormal(size=(2000, 17))
    covered = np.mean([low < 1 < high for low, high in map(median_interval, samples)])
    assert (
        covered == pytest.approx(1 - 2 * stats.binom.cdf(4, 17, 0.5), abs=0.015) and covered > 0.935
    )
    assert median_interval([1, 2, 3, 4, 5]) is None


def test_history_does_not_depend_on_the_size_of_the_batch():
    keys = {"faults": ["jitter", "duplicate", "loss"], "protocol": {"period": "6ms", "late": "use"}}
    alone, among = (run(rounds=400, trials=n, **keys).curve(1, "lost_mass")[0] for n in (2, 64))
    np.testing.assert_allclose(alone, among, atol=1e-9)


def test_history_does_not_grow_with_rounds():
    short, long = (
        run(rounds=rounds, options={"engine": "array"}).curve(0).size for rounds in (500, 5000)
    )
    assert long < 1.1 * short


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *program("--help")[1:]],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()
    }
    assert "argparse" in imported and not imported & {"numpy", "scipy", "pydantic", "rich", "simpy"}
