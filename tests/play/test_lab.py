"""What the live page is shown, without a browser."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import command, run

import ddps_sim
from ddps_sim.cli.examples import examples
from ddps_sim.core.progress import Progress
from ddps_sim.play.controls import Controls
from ddps_sim.play.lab import Lab
from ddps_sim.play.tour import TOUR


def open_lab(name):
    path = examples()[name]
    plugins = list(map(str, path.parent.glob(f"{name}.py")))
    return Lab(ddps_sim.Scenario.load(path, plugins=plugins), plugins)


@pytest.fixture(scope="module")
def lab():
    return open_lab("meeting_point")


def controls(lab, preset=0, **changes):
    own = lab.description()["presets"][preset]["controls"]
    return Controls.model_validate_json(json.dumps(own | changes))


def scene(lab, **changes):
    return json.loads(lab.scene(controls(lab, **changes), Progress()))


def verdict(lab, **changes):
    return json.loads(lab.verdict(controls(lab, **changes), Progress()))["verdict"]


def test_each_caption_of_the_tour_is_true(lab):
    alone, averaged, ddps, lossy, repaired, free = (scene(lab, **stop["controls"]) for stop in TOUR)
    plane = lossy["replay"]["plane"]

    def ends(shown):
        return np.array(shown["replay"]["frames"]["points"][-1])

    def pile(shown):
        return np.max(shown["replay"]["frames"]["lost"][-1])

    np.testing.assert_allclose(ends(alone), plane["own"], atol=0.02)
    towards_0 = np.subtract(plane["own"][0], plane["optimum"])
    assert np.ptp(ends(averaged), axis=0).max() < 0.05
    assert ((ends(averaged) - plane["optimum"]) @ towards_0 > 0.1).all()
    verdicts = [verdict(lab, **stop["controls"]) for stop in TOUR[2:5]]
    assert verdicts == ["converging", "biased", "converging"]
    assert np.abs(ends(lossy) - plane["predicted"]).max() < 0.05
    assert pile(lossy) > 1 and pile(repaired) == 0
    assert lossy["replay"]["messages"] == repaired["replay"]["messages"]
    delayed = scene(lab, **TOUR[-1]["controls"], delay=0.03)
    assert delayed["limit"] < 0.9 * free["limit"]
    assert verdict(lab, epsilon=1.3 * ddps["limit"]) == "unstable"


@pytest.mark.parametrize("mode", ["slotted", "sync", "async"])
@pytest.mark.parametrize("kind", ["crashes", "cuts"])
def test_a_click_changes_the_future_and_not_the_past(lab, mode, kind):
    keys = {"mode": mode, "loss": 0.2, "recovery": "retransmit" if mode == "sync" else "none"}
    before, after = (
        scene(lab, **keys | click)["replay"]["frames"]
        for click in ({}, {kind: [{"target": 1, "start": 1.0}]})
    )
    past = np.searchsorted(before["time"], 0.99)
    assert past > 10 and before["points"][:past] == after["points"][:past]
    assert before["points"][-1] != after["points"][-1]


@pytest.mark.parametrize("algorithm", ["ddps", "subgradient-push", "push-pull"])
def test_the_saved_scenario_repeats_the_scene(lab, algorithm):
    spell = {"target": 2, "start": 0.5, "end": 0.7}
    keys = {
        "algorithm": algorithm,
        "loss": 0.1,
        "delay": 0.007,
        "crashes": [spell],
        "cuts": [spell],
    }
    Path("live.toml").write_text(lab.saved(controls(lab, **keys)), "utf-8")
    assert run("live.toml").run(1)["residual"] == scene(lab, **keys)["residual"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in examples() if name.startswith("lab")])
def test_each_lab_opens_as_the_command_line_runs_it(name):
    lab, path = open_lab(name), examples()[name]
    keys = {"trials": 1}
    runs = run(ddps_sim.Scenario.load(path, keys, plugins=path.parent.glob(f"{name}.py")))["runs"]
    shown = [scene(lab, preset=at)["residual"] for at in range(len(runs) - 1)]
    assert shown == pytest.approx([each["residual"] for each in runs[1:]])


def test_too_large_a_scenario_is_refused():
    done = command(
        "play",
        "lossy",
        "--port",
        0,
        "--set",
        "network.topology=ring",
        "--set",
        "network.agents=500",
    )
    assert done.status == 2 and "500 agents is past the live page's limit of 30" in done.err
