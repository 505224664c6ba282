"""Workers, clusters and resuming: nothing is lost, and nothing is mixed."""

import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import distributed
import psutil
import pytest
from helpers import CASES, ROOT, command, process, program, without_wall_time

from ddps_sim.study.execution import workers

SLEEPY = ROOT / "scenarios" / "labs" / "lab6_own_fault.py"
STUDY = """
rounds = 250
trials = 6
look_ahead = 2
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


@functools.cache
def run_unbroken():
    """The study's results and its history, made once for all of these tests."""
    results = results_of(command(*WORDS[:-1], "unbroken").out)
    return results, Path("unbroken/history.csv").read_bytes()


@pytest.fixture
def unbroken():
    """Writes the study's files, and gives its results when nothing goes wrong."""
    Path("study.toml").write_text(STUDY)
    Path("data.csv").write_bytes((CASES / "four_agents.csv").read_bytes())
    Path("plugin.py").write_bytes(SLEEPY.read_bytes())
    return run_unbroken()[0]


def saved():
    return sorted(Path("out").glob("unfinished/*/*.json"))


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.slow
def test_other_processes_give_the_same_results(unbroken):
    done = process(*WORDS, "--jobs", 2, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert results_of(done.stdout) == unbroken
    assert [each["engine"] for each in unbroken["runs"]] == ["array"] * 3 + ["simpy"] * 3
    assert len({trial["fingerprint"] for trial in unbroken["runs"][1]["trials"]}) == 6


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
@pytest.mark.slow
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
    assert Path("out/history.csv").read_bytes() == run_unbroken()[1]


@pytest.mark.slow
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


def start_study(*options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    study = subprocess.Popen(program(*WORDS, *options), **pipes)
    wait_until(lambda: len(saved()) >= 2)
    return study


def last_words(study):
    """Without the lines of progress."""
    said = study.communicate(timeout=60)[1].splitlines()
    return [line for line in said if not line.endswith("...")]


@pytest.mark.slow
def test_a_second_study_is_refused_and_a_killed_worker_gives_one_line(unbroken):
    study = start_study("--jobs", 2)
    study.send_signal(signal.SIGSTOP)
    second = command(*WORDS)
    assert second.status == 2 and "another study is running in out" in second.err
    children = psutil.Process(study.pid).children()
    next(child for child in children if "popen_loky" in " ".join(child.cmdline())).kill()
    study.send_signal(signal.SIGCONT)
    (line,) = last_words(study)
    assert study.returncode == 1 and "a worker was killed" in line and "--resume" in line
    assert results_of(command(*WORDS, "--resume").out) == unbroken


@pytest.mark.slow
def test_workers_end_when_their_parent_is_killed(unbroken):
    study = start_study("--jobs", 2)
    children = psutil.Process(study.pid).children()
    study.kill()
    study.communicate(timeout=30)  # the pipes close when the last that shares them ends
    assert len(children) >= 2


@pytest.fixture
def cluster():
    """Its workers run in another folder, where they have neither the data nor the plugin."""
    Path("elsewhere").mkdir()
    started, card = [], Path("elsewhere/at.json")

    def start(*words, cwd="elsewhere"):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": cwd}
        started.append(subprocess.Popen([sys.executable, "-m", "dask", *words, *local], **quiet))
        return started[-1]

    def add_worker(**where):
        return start("worker", address, "--nthreads", "1", "--no-nanny", **where)

    try:
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", "at.json")
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        yield SimpleNamespace(address=address, scheduler=scheduler, add_worker=add_worker)
    finally:
        for child in started:
            child.kill()
            child.wait()


@pytest.mark.slow
def test_a_cluster_waits_for_a_worker_and_gives_the_same_results(unbroken, cluster):
    doomed = cluster.add_worker()
    with distributed.Client(cluster.address) as client:
        client.wait_for_workers(1)
    study = start_study("--scheduler", cluster.address)
    doomed.kill()
    said = []
    threading.Thread(
        target=lambda: [said.append(line) for line in study.stderr], daemon=True
    ).start()
    wait_until(lambda: any(line.startswith("Waiting for a worker") for line in said))
    cluster.add_worker()
    assert results_of(study.stdout.read()) == unbroken and study.wait() == 0


@pytest.mark.slow
def test_a_late_worker_with_other_code_is_refused(unbroken, cluster):
    shutil.copytree(ROOT / "ddps_sim", "other/ddps_sim")
    with Path("other/ddps_sim/algorithms/ddps.py").open("a") as file:
        file.write("# edited\n")
    first = cluster.add_worker()
    study = start_study("--scheduler", cluster.address)
    first.kill()
    cluster.add_worker(cwd="other")
    assert "other code" in last_words(study)[-1] and study.returncode == 2
    assert results_of(command(*WORDS, "--resume").out) == unbroken


@pytest.mark.slow
def test_a_lost_scheduler_gives_one_line(unbroken, cluster):
    cluster.add_worker()
    study = start_study("--scheduler", cluster.address)
    cluster.scheduler.kill()
    (line,) = [line for line in last_words(study) if not line.startswith("Waiting")]
    assert study.returncode == 1 and "was lost" in line and "--resume" in line


@pytest.mark.slow
def test_a_plugins_own_oserror_on_a_worker_names_the_plugin(unbroken, cluster):
    cluster.add_worker()
    with Path("plugin.py").open("a") as file:  # planning, which is done here, finds the file
        file.write("\n    def broken_assumption(self, rules):\n        return None\n")
        file.write("\n    def fate(self, message):\n        open('data.csv').close()\n")
    done = command(*WORDS, "--scheduler", cluster.address)
    assert done.status == 2 and 'the plugin "sleepy" raised FileNotFoundError' in done.err


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("children", [1, 4])
@pytest.mark.slow
def test_ctrl_c_as_workers_start_prints_one_line(unbroken, children):
    study = subprocess.Popen(
        program(*WORDS, "--jobs", 2),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: len(psutil.Process(study.pid).children()) >= children)
    time.sleep(0.05 * children)
    os.killpg(study.pid, signal.SIGINT)  # as a terminal does
    (line,) = last_words(study)
    assert line.startswith("Interrupted.") and study.returncode == 130


def test_replies_that_were_never_read_are_removed_and_no_other_study_s(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("ddps-sim-12-a", "ddps-sim-123-a"):
        Path(name).touch()
    workers._remove_replies(12)
    assert [path.name for path in tmp_path.iterdir()] == ["ddps-sim-123-a"]
