"""`ddps-sim DIR/results.json` runs a saved study again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, command, run

from ddps_sim.algorithms.setup import Setup
from ddps_sim.core.progress import Progress


def saved_study():
    shutil.copytree(CASES, "study", ignore=lambda _, names: [n for n in names if "four" not in n])
    return json.loads(command("study/four_agents.toml", "--json", "--out", "out").out)


@pytest.mark.parametrize("folder", ["format_1", "format_1/0.2.0", "format_1/0.3.0"])
def test_a_release_is_repeated_whatever_would_be_chosen_today(folder, monkeypatch):
    monkeypatch.setattr(Setup, "subgradient_step", lambda *_, **__: 0.123)
    monkeypatch.setattr(Setup, "safe_epsilon", lambda _: (0.0123, "another choice"))
    old = json.loads((CASES / folder / "results.json").read_text())
    done = command(CASES / folder / "results.json", "--json")
    assert "the same timeline and outcome" in done.err
    for before, now in zip(old["runs"], json.loads(done.out)["runs"], strict=True):
        assert (before["name"], before["epsilon"]) == (now["name"], now["epsilon"])
        assert np.allclose(before["trials"][0]["x"], now["trials"][0]["x"], 0, 1e-9)


def test_a_changed_or_missing_file_is_named():
    saved_study()
    assert command("out").status == 0 and Path("reports/out-again/results.json").is_file()
    data = Path("study/four_agents.csv")
    data.write_text(data.read_text().replace("0.42", "0.43"))
    changed = command("out/results.json")
    assert changed.status == 2 and "four_agents.csv has changed" in changed.err
    data.unlink()
    missing = command("out/results.json")
    assert missing.status == 2 and "four_agents.csv, which this study read, is miss" in missing.err


def test_results_without_checksums_notice_a_change_afterwards():
    old = saved_study()
    del old["files"]
    Path("out/results.json").write_text(json.dumps(old))
    data = Path("study/four_agents.csv")
    data.write_text(data.read_text().replace("0.42", "0.93"))
    assert "four_agents.csv may have changed" in " ".join(command("out").err.split())


def test_arrays_from_python_cannot_be_repeated():
    run(problem={"data": (np.eye(12), np.arange(12) % 2)}, options={"out": "out"})
    done = command("out")
    assert done.status == 2 and "its arrays from Python" in done.err


STUDY = """
rounds = 30
look_ahead = 1
network = { topology = "ring", agents = 4 }
problem = { features = 2 }
faults = [{ kind = "loss", rate = "20%" }]
algorithm = { epsilon = 0.05, step = { scale = 0.05 } }
[[run]]
name = "inherits"
[[run]]
name = "own"
algorithm = { epsilon = 0.02 }
protocol = { missing = "hold" }
faults = [{ kind = "loss", rate = "20%" }]
[[run]]
name = "other"
algorithm = { kind = "push-pull", step = { scale = 0.01 } }
[[run]]
name = "swept"
sweep = { seed = [1] }
"""


@pytest.mark.parametrize(
    ("setting", "kept"),
    [
        ("algorithm.epsilon=0.01", '"own" and "other"'),
        ("algorithm.step.scale=0.02", '"other"'),
        ("algorithm={step={power=0.5,scale=0.03},epsilon=0.04}", '"other" and "own"'),
        ("protocol.missing=skip", '"own"'),
        ("protocol.recovery=running-sum", None),
        ("faults.0.rate=0.5", '"own"'),
        ("run.inherits.algorithm.epsilon=0.03", None),
        ("rounds=20", None),
    ],
)
def test_set_changes_saved_results_as_it_changes_their_scenario(setting, kept):
    Path("s.toml").write_text(STUDY)
    command("s.toml")
    first, again = (command(s, "--set", setting, "--json") for s in ("s.toml", "reports/s"))
    for one, other in zip(*(json.loads(done.out)["runs"] for done in (first, again)), strict=True):
        assert one["trials"][0]["x"] == other["trials"][0]["x"], one["name"]
    said = " ".join(again.err.split())
    assert f"does not change {kept}," in said if kept else "does not change" not in said


def test_set_reaches_the_runs_of_older_results_that_had_the_ideal_s_value():
    Path("s.toml").write_text(STUDY)
    old = json.loads(command("s.toml", "--json").out)
    for each in old["runs"]:
        del each["own_keys"]
    Path("reports/s/results.json").write_text(json.dumps(old))
    done = command("reports/s", "--set", "algorithm.epsilon=0.01", "--json")
    found = [each["epsilon"] for each in json.loads(done.out)["runs"]]
    assert found == [0.01, 0.01, 0.02, None, 0.01, 0.01] and "does not change" in done.err


def test_play_opens_a_saved_study(monkeypatch):
    opened = []
    monkeypatch.setattr("ddps_sim.play.server.serve", lambda lab, *_: opened.append(lab))
    old = saved_study()
    assert command("play", "out/results.json", "--port", 0, "--no-browser").status == 0
    for preset, saved in zip(opened[0].presets, old["runs"][1:], strict=True):
        scene = json.loads(opened[0].scene(preset.controls, Progress()))
        assert scene["residual"] == pytest.approx(saved["trials"][0]["residual"])


@pytest.mark.parametrize("changed", ["fingerprint", "residual"])
def test_another_timeline_or_another_residual_is_enough_for_a_warning(changed):
    old = saved_study()
    if changed == "fingerprint":
        old["runs"][1]["trials"][0]["fingerprint"] = "0" * 32
    else:
        old["runs"][1]["residual"] *= 1.01
    Path("out/results.json").write_text(json.dumps(old))
    said = " ".join(command("out").err.split())
    assert f"differ from the saved ones in 1 run ({old['runs'][1]['name']})" in said


def test_set_names_a_run_that_keeps_its_own_rounds_and_may_take_the_optimum_away():
    run(run=[{"name": "brief", "rounds": 10}], options={"out": "saved"})
    words = ("--set", "rounds=20", "--set", "problem.convex=false", "--json")
    done = command("saved/results.json", *words)
    ideal, brief = json.loads(done.out)["runs"]
    assert 'does not change "brief"' in done.err and ideal["measure"] == "stationarity"
    assert [each["trials"][0]["rounds"] for each in (ideal, brief)] == [20, 10]
