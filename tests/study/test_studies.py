"""Trials, sweeps, workers and resuming."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, ROOT, command, process, program, run, without_wall_time
from scipy import stats

from ddps_sim.results.statistics import median, median_interval

SLEEPY = ROOT / "scenarios" / "labs" / "lab6_own_fault.py"
STUDY = """
rounds = 250
trials = 6
[network]
edges = [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]]
latency = { kind = "exponential", mean = "2ms" }
[problem]
data = "data.csv"
[[run]]
faults = [{ kind = "loss" }]
sweep = { "faults.0.rate" = [0.1, 0.3] }
[[run]]
faults = [{ kind = "sleepy", cycle = "100ms" }, { kind = "jitter" }]
sweep = { "protocol.recovery" = ["none", "running-sum", "retransmit"] }
"""
WORDS = ("study.toml", "--plugin", "plugin.py", "--json", "--out", "out")


def results_of(output):
    return without_wall_time(json.loads(output))


@pytest.fixture
def unbroken():
    """Writes the study's files, and gives its results when nothing goes wrong."""
    Path("study.toml").write_text(STUDY)
    Path("data.csv").write_bytes((CASES / "four_agents.csv").read_bytes())
    Path("plugin.py").write_bytes(SLEEPY.read_bytes())
    return results_of(command(*WORDS[:-1], "unbroken").out)


def saved():
    return sorted(Path("out").glob("unfinished/*/*.json"))


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_other_processes_give_the_same_results(unbroken):
    done = process(*WORDS, "--jobs", 2, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert results_of(done.stdout) == unbroken
    assert [each["engine"] for each in unbroken["runs"]] == ["array"] * 3 + ["simpy"] * 3
    assert len({trial["fingerprint"] for trial in unbroken["runs"][1]["trials"]}) == 6


def test_a_trial_does_not_depend_on_the_other_trials_and_runs():
    lossy = {"faults": ["loss", "noise"]}
    alone = run(run=[lossy]).run(1)["trials"][0]
    among = run(trials=5, run=[{"faults": ["jitter"]}, lossy | {"name": "x"}]).run(2)["trials"][0]
    assert alone["fingerprint"] == among["fingerprint"]
    np.testing.assert_allclose(alone["x"], among["x"], rtol=0, atol=1e-13)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_an_interrupted_study_resumes_to_the_same_results(unbroken, name, status):
    child = subprocess.Popen(
        program(*WORDS),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # CI may ignore it
    )
    wait_until(lambda: len(saved()) >= 4)
    child.send_signal(getattr(signal, name))
    assert b"Traceback" not in child.communicate()[1] and child.returncode == status
    first = json.loads(saved()[0].read_text())["trials"][0]["wall_time"]
    saved()[1].write_text("{")

    resumed = command(*WORDS, "--resume").out
    assert results_of(resumed) == unbroken and not saved()
    assert json.loads(resumed)["runs"][0]["trials"][0]["wall_time"] == first  # it was not run again
    assert Path("out/history.csv").read_bytes() == Path("unbroken/history.csv").read_bytes()


def test_a_full_disk_damages_nothing_and_a_changed_study_does_not_resume(unbroken, monkeypatch):
    command(*WORDS, "--set", "rounds=5")
    earlier = {path: path.read_bytes() for path in Path("out").iterdir()}

    def fsync(_):
        if list(Path("out").glob(".results.json.*")):
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        failed = command(*WORDS)
    assert failed.status == 1 and "No space left" in failed.err and "--resume" in failed.err
    assert {path: path.read_bytes() for path in Path("out").iterdir() if path.is_file()} == earlier

    for name, old, new in (
        ("study.toml", "0.3", "0.4"),
        ("data.csv", "0.42", "0.43"),
        ("plugin.py", "0.5", "0.6"),
    ):
        original = Path(name).read_text()
        Path(name).write_text(original.replace(old, new))
        refused = command(*WORDS, "--resume")
        assert refused.status == 2 and "has changed" in refused.err
        Path(name).write_text(original)
    resumed = command(*WORDS, "--resume").out
    assert results_of(resumed) == unbroken
    assert command(*WORDS, "--resume").out == resumed  # nothing is left to run


def test_a_cluster_gives_the_same_results_though_a_worker_dies(unbroken):
    """The workers run in another folder, where they have neither the data nor the plugin."""
    Path("elsewhere").mkdir()
    started = []

    def start(*words, **options):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": "elsewhere"}
        started.append(subprocess.Popen(words, **quiet | options))
        return started[-1]

    dask, local = (sys.executable, "-m", "dask"), ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0")
    try:
        start(*dask, "scheduler", *local, "--port", "0", "--scheduler-file", "at.json")
        card = Path("elsewhere/at.json")
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        worker = (*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny")
        doomed = start(*worker)
        study = start(*program(*WORDS, "--scheduler", address), stdout=subprocess.PIPE, cwd=".")
        wait_until(lambda: len(saved()) >= 2)
        start(*worker)
        doomed.kill()  # it holds unfinished trials, as it was the only worker until now
        assert study.poll() is None
        assert results_of(study.communicate(timeout=100)[0]) == unbroken
    finally:
        for child in started:
            child.kill()
            child.wait()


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
