"""Each release recorded some of these runs. A seed keeps its fingerprints and iterates."""

import json

import numpy as np
import pytest
from helpers import CASES, run, slowly

import ddps_sim

RELEASED = CASES / "released"
SCENARIOS = [
    slowly(path) if path.stem == "informed" else path for path in sorted(RELEASED.rglob("*.toml"))
]


@pytest.mark.parametrize("engine", [slowly("simpy"), "array"])
@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_a_released_scenario_gives_the_same_run(path, engine):
    everything = json.loads(path.with_name("expected.json").read_text())
    plugins = list(path.parent.glob(f"{path.stem}.py"))
    keys = {"look_ahead": 1}  # verdicts are not compared
    scenario = ddps_sim.Scenario.load(path, keys, plugins=plugins)
    for each in run(scenario, options={"engine": engine})["runs"]:
        recorded = everything[f"{path.stem}: {each['name']}"]
        for trial, expected in zip(each["trials"], recorded, strict=True):
            assert trial["fingerprint"] == expected["fingerprint"], each["name"]
            assert list(trial["messages"].values()) == expected["messages"], each["name"]
            np.testing.assert_allclose(trial["x"], expected["x"], 0, 1e-8, err_msg=each["name"])
            if expected["mass"]:
                mass = list(trial["mass"].values())
                np.testing.assert_allclose(mass, expected["mass"], 0, 1e-8, err_msg=each["name"])
