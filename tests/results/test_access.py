"""What Python callers get from results, and from the searches."""

import json
from pathlib import Path

import pytest
from helpers import command, run, trial
from transcripts import TRANSCRIPTS

import ddps_sim
from ddps_sim.faults.base import AgentFault

SMALL = TRANSCRIPTS / "small.toml"


def test_a_wrong_name_is_answered_with_the_right_one():
    results = run(run=[{"name": "lossy", "faults": ["loss"]}])
    with pytest.raises(KeyError, match=r'no run "losy".*lossy'):
        results.run("losy")
    with pytest.raises(KeyError, match=r'no column "error".*residual'):
        results.curve("lossy", "error")
    with pytest.raises(ValueError, match="iterates=True"):
        results.iterates("lossy")
    assert len(results) == len(list(results))
    assert "| lossy" in repr(results)
    assert repr(results.run(1)).startswith(f"lossy ({results.run(1)['verdict']}): ")


def test_a_limit_from_python_is_that_of_the_command():
    found = ddps_sim.limit(SMALL, vary="faults.0.rate", between=(0.7, 0.9))
    done = command("limit", SMALL, "--vary", "faults.0.rate", "--between", 0.7, 0.9, "--json")
    assert found == json.loads(done.out)
    assert 0.7 < found["holds"] < found["fails"] < found["holds"] + 0.001


def test_the_worst_case_of_a_run_with_its_own_network_keeps_that_network(verdicts_only):
    Path("own.toml").write_text(SMALL.read_text() + 'sweep = { "network.agents" = [4] }')
    assert command("worst", "own.toml", "--place", 0, "--out", "out").status == 0
    assert ddps_sim.check("out/worst.toml")["network"]["agents"] == 4


def test_the_examples_are_listed_and_never_replace_a_file():
    assert "lossy" in command("example").out
    Path("lossy.toml").write_text("mine")
    assert command("example", "lossy").status == 2
    assert Path("lossy.toml").read_text() == "mine"


def test_an_agent_that_a_plugin_stops_remembers_its_state():
    class Nap(AgentFault):
        kind = "nap"

        def downtimes(self, generator):
            return [(0.05, 0.1)]

    crash = {"kind": "crash", "agents": [1], "start": "50ms", "end": "100ms"}
    runs = [{"faults": [fault]} for fault in (Nap(agents=[1]), crash, crash | {"state": "forget"})]
    keys = {"protocol": {"mode": "slotted"}, "algorithm": {"epsilon": 0.1, "step": {"scale": 0.1}}}
    results = run(run=runs, **keys)
    assert trial(results, 1)["x"] == trial(results, 2)["x"] != trial(results, 3)["x"]


def test_saved_curves_of_unequal_lengths_are_refused():
    run().save("out")
    path = Path("out/results.json")
    saved = json.loads(path.read_text("utf-8"))
    saved["runs"][0]["agents"]["residual"][0].pop()
    path.write_text(json.dumps(saved), "utf-8")
    done = command("report", "out")
    assert done.status == 2 and "differ in length" in done.err
