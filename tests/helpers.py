"""What the tests share."""

import contextlib
import io
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import ddps_sim
from ddps_sim import cli
from ddps_sim.core.randomness import trial_key
from ddps_sim.network.simpy_engine.engine import SimPyEngine
from ddps_sim.study.study import Study

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
NASTY = ["<script>alert(1)</script>", "[/bold]", "=1+1", "../x", "$x_^$ & 100%", "<b>{{7*7}}</b>"]
SMALL = {"samples": 40, "features": 4}
QUICK = {"problem": SMALL, "rounds": 50, "look_ahead": 1}


def slowly(*values):
    """A case of a test that `make test` leaves to `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def run(scenario=None, *, options=None, **keys):
    """Results for a scenario, or for some keys on top of a small problem."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return ddps_sim.run(scenario or QUICK | keys, **(options or {}))


def judged(**keys):
    """The same, with the verdicts that running on gives."""
    return run(**{"look_ahead": "auto"} | keys)


def trial(results, run=1):
    return results.run(run)["trials"][0]


def paper_size(*runs, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    keys = {"run": list(runs), "look_ahead": 1, **overrides}
    return run(ddps_sim.Scenario.load(CASES / "paper_size.toml", keys))


def ring(agents):
    return [[agent, (agent + 1) % agents] for agent in range(agents)]


def study(**keys):
    return Study(ddps_sim.Scenario(**QUICK | keys))


def events(faults=(), protocol=None, **keys):
    """Every event of one run's network, without the arithmetic. Links are (sender, receiver)."""
    plan = study(run=[{"faults": list(faults), "protocol": protocol or {}}], **keys).plans[1]
    key, seen = trial_key(keys.get("seed", 0), 0), []
    list(SimPyEngine(plan.conditions, key, observer=seen.append).chunks())
    pairs = plan.task.graph.pairs
    return [
        SimpleNamespace(**event | ({"link": pairs[event["link"]]} if "link" in event else {}))
        for event in seen
    ]


def only(events, *kinds, **wanted):
    chosen = [event for event in events if event.event in kinds]
    return [e for e in chosen if all(getattr(e, key) == value for key, value in wanted.items())]


def weights(graph):
    """The paper's A and B, dense, straight from their definition."""
    linked = np.eye(graph.agents)
    linked[graph.receivers, graph.senders] = 1
    return linked / linked.sum(axis=1, keepdims=True), linked / linked.sum(axis=0)


def command(*words):
    """The command line, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = cli.main([str(word) for word in words])
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def program(*words):
    return [sys.executable, "-m", "ddps_sim", *map(str, words)]


def process(*words, **options):
    """The command line, in a process of its own."""
    return subprocess.run(program(*words), capture_output=True, timeout=120, check=False, **options)


def without_wall_time(value):
    if isinstance(value, dict):
        return {key: without_wall_time(item) for key, item in value.items() if key != "wall_time"}
    return [without_wall_time(item) for item in value] if isinstance(value, list) else value
