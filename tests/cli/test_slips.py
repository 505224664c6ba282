"""Likely slips get help that fits them."""

from pathlib import Path

import numpy as np
import pytest
from helpers import command, run

import ddps_sim
from ddps_sim.algorithms.dps import DPS


@pytest.mark.parametrize(
    ("words", "status", "help"),
    [
        (["s.toml", "--set", 'faults=["delay"]'], 0, "every run"),
        (["s.toml", "--set", "run.0.faults.0.agents=[10]"], 2, "numbered 0 to 9"),
        (["s.toml", "--rounds", "100"], 2, "--set rounds=100"),
        (["lossy"], 2, "ddps-sim example lossy"),
        (["s.toml", "--set", "run.0.faults.0.kind=packet-loss"], 2, 'Did you mean "loss"?'),
        (["s.toml", "--set", "name=" + "[" * 3000 + "]" * 3000], 2, "nested too deeply"),
        (["s.toml", "--set", "name=" + "[" * 400 + "]" * 400], 2, "name"),
    ],
    ids=range(7),
)
def test_a_slip(words, status, help):
    Path("s.toml").write_text('rounds = 5\n[[run]]\nfaults = [{ kind = "loss" }]\n')
    done = command(*words)
    assert done.status == status and help in " ".join(done.err.split())


def test_a_rule_that_works_in_place_gives_the_same_run():
    class InPlace(DPS):
        kind = "in-place"

        def update(self, state, mixed, local):
            state["x"][:] = super().update(state, mixed, local)["x"]
            return state

    faults = ["loss", {"kind": "crash", "agents": [1], "start": "60ms", "end": "120ms"}]
    results = run(faults=faults, run=[{"algorithm": "dps"}, {"algorithm": InPlace()}])
    assert results.curve(1).tolist() == results.curve(2).tolist()


@pytest.mark.parametrize(
    ("slip", "help"), [({"pulled": "est"}, "Add a comma"), ({"needs": ("luck",)}, "no known need")]
)
def test_a_slip_in_a_rule(slip, help):
    with pytest.raises(ddps_sim.InputError, match=help):
        ddps_sim.check(
            {}, plugins=type("Mine", (DPS,), {"kind": "mine", "__module__": "mine"} | slip)
        )


def test_a_start_outside_the_domain_of_a_function():
    problem = {
        "kind": "functions",
        "functions": [lambda x: ((x * np.log(x)).sum(), np.log(x) + 1)] * 10,
        "features": 2,
        "constraint": {"kind": "box", "lower": 0.05, "upper": 2},
    }
    with pytest.raises(ddps_sim.InputError, match=r"problem\.start"):
        run(problem=problem)


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["first.toml", "--set", "nodes=5"], "called network.agents"),
        (["first.toml", "--set", "network.nodes=5"], "called network.agents"),
        (["first.toml", "--set", "loss=0.3"], "--set run.0.faults.0.rate=0.3"),
        (["play", "lab4", "--port", 0], "ddps-sim play lab4_loss"),
        (["lab4"], "ddps-sim example lab4_loss"),
        (["report", "first.toml"], "ddps-sim report reports/first"),
    ],
)
def test_a_beginner_s_slip_gets_the_right_hint(words, hint):
    Path("first.toml").write_text("rounds = 5")
    done = command(*words)
    assert done.status == 2 and hint in done.err
