"""Every shipped scenario runs, and shows what it says it does."""

import json
import runpy
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from helpers import ROOT, command, run, trial

import ddps_sim
from ddps_sim.cli.examples import examples

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("verdicts_only")]
C, B, U, S = "converging", "biased", "unstable", "stalled"


def example(name, *verdicts, **overrides):
    """Run it, check its verdicts, and give its results."""
    path = examples()[name]
    results = run(ddps_sim.Scenario.load(path, overrides, plugins=path.parent.glob(f"{name}.py")))
    assert [each["verdict"] for each in results["runs"]] == [C, *verdicts]
    return results


def column(results, key):
    return np.array([each[key] for each in results["runs"]], dtype=float)


def test_lossy():
    results = example("lossy", C, B, C)
    ideal, delayed, lossy, repaired = column(results, "residual")
    assert delayed == ideal and lossy > 10 * ideal and repaired < 1.1 * ideal
    assert results.run("delayed")["sim_time"] > 3 * results.run("ideal")["sim_time"]
    assert trial(results, 2)["fingerprint"] == trial(results, 3)["fingerprint"]


def test_paper():
    results = example("paper", C, C)
    agents = results.run("ideal")["agents"]
    for key in ("residual", "disagreement", "surplus"):
        curves = np.array(agents[key])
        assert len(curves) == 10 and (curves[:, -1] < 0.05 * curves.max(axis=1)).all()
    at_1000 = agents["round"].index(1000)
    falls = [np.log10(results.curve(k)[0, -1] / results.curve(k)[0, at_1000]) for k in range(3)]
    assert all(-0.9 < fall < -0.45 for fall in falls)  # the same order of rate


def test_step_sizes():
    results = example("step_sizes", C, C, C, B)  # 1/k only creeps
    slopes = [each["rate"]["slope"] for each in results["runs"]]
    assert slopes == pytest.approx([-0.5, -0.25, -0.75, -0.15, 0], abs=0.1)


def test_loss_sweep():
    results = example("loss_sweep", *[B, C] * 6, trials=3, rounds=1500)
    residuals = column(results, "residual")
    assert (np.diff(residuals[1::2]) > 0).all() and (residuals[2::2] < 2 * residuals[0]).all()


@pytest.mark.parametrize(
    ("name", "verdicts"),
    [
        ("link_faults", [C] * 6),
        ("agent_faults", [C, S, B, C, C]),
        ("payload_faults", [B, B, B, B]),
        ("protocols", [C, C, C, B]),
        ("consensus", [B, C]),
    ],
)
def test_a_family_of_faults(name, verdicts):
    results = example(name, *verdicts)
    traces = {(t["fingerprint"], t["residual"]) for each in results["runs"] for t in each["trials"]}
    assert len(traces) == len(results["runs"])  # each fault really did something


def test_liar():
    results = example("liar", B, B)
    ruined, trimmed = (trial(results, name)["survivors"]["residual"] for name in (1, 2))
    assert ruined > 1 and trimmed < 0.2


def test_thin_link():
    results = example("thin_link", C, C)
    _, dense, choco = column(results, "time_to_tolerance")
    assert (
        choco < 0.7 * dense
        and trial(results, 2)["bytes_sent"] < trial(results, 1)["bytes_sent"] / 6
    )


def test_one_peer():
    results = example("one_peer", C)
    assert 4 * trial(results, 1)["messages"]["sent"] == trial(results, 0)["messages"]["sent"]
    assert results.run(1)["residual"] < 2 * results.run(0)["residual"]


def test_scaling():
    results = run(examples()["scaling"])
    rounds = {each["name"]: each["rounds_to_tolerance"] for each in results["runs"]}
    line, star = (
        [rounds[f"D-DPS (agents={n}, topology={t})"] for n in (4, 16)]
        for t in ("line", "exponential")
    )
    assert line[1] / line[0] > 2 * star[1] / star[0]


def test_fair_comparison():
    results = run(examples()["fair_comparison"])
    winners = [each for each in results["runs"] if each.get("best")]
    assert sorted(each["algorithm"] for each in winners) == ["ddps", "push-diging", "push-pull"]
    for winner in winners:
        rivals = [
            r["residual"] for r in results["runs"][1:] if r["algorithm"] == winner["algorithm"]
        ]
        assert winner["residual"] == min(rivals) and not winner["warnings"]


def test_eviction():
    results = run(ddps_sim.Scenario.load(examples()["eviction"], {"look_ahead": 1}))
    held, evicted = (trial(results, name)["survivors"]["residual"] for name in (1, 2))
    assert evicted < 0.02 and held > 0.1


def test_delay_limit():
    words = "--vary", "faults.0.time", "--between", "0ms", "120ms", "--set=look_ahead=2", "--json"
    found = json.loads(command("limit", examples()["delay_limit"], *words).out)
    assert [each["outcome"] for each in found] == ["crosses", "crosses"]
    assert found[0]["holds"] != found[1]["holds"]


def test_meeting_point():
    results = example("meeting_point", C)
    assert results.optimum == pytest.approx([0.1, 0.05])  # the mean of the six wishes


def test_lab1_direction():
    results = example("lab1_direction", B)
    dps = results.run("dps")
    assert dps["consensus"] < 0.02 and np.argmax(dps["weights"]) == 0
    assert results.optimum == pytest.approx([0.625, 0.125])  # the mean of the four wishes
    wishes = np.array([[-1.5, 1.5], [2, 1.5], [2, -1.5], [0, -1]])
    ends = [np.mean([path[-1] for path in dps["agents"][axis]]) for axis in ("x1", "x2")]
    assert ends == pytest.approx(np.array(dps["weights"]) @ wishes / 4, abs=0.02)


def test_lab2_epsilon():
    _, tiny, moderate, large, _ = column(example("lab2_epsilon", C, C, C, U), "residual")
    assert 3 * max(moderate, large) < tiny and 0.5 < moderate / large < 2


def test_lab3_delay():
    results = example("lab3_delay", C, B, C)
    ideal, waiting, _, catching_up = column(results, "time_to_tolerance")
    assert trial(results, "wait")["x"] == trial(results, "ideal")["x"]
    assert waiting > 8 * ideal and catching_up < waiting / 3


def test_lab4_loss():
    results = example("lab4_loss", B, B, B)
    residuals = column(results, "residual")[1:]
    floors = column(results, "predicted_residual")[1:]
    assert residuals == pytest.approx(floors, rel=0.25)
    assert all(1 < ratio < 1.8 for ratio in floors[1:] / floors[:-1])


def test_lab5_repair():
    results = example("lab5_repair", B, C, C)
    ideal, resent, summed = (
        trial(results, name) for name in ("ideal", "retransmit", "running sums")
    )
    assert resent["x"] == ideal["x"] and resent["sim_time"] > 3 * ideal["sim_time"]
    assert resent["messages"]["sent"] > 1.4 * ideal["messages"]["sent"]
    assert (summed["sim_time"], summed["messages"]["sent"]) == (
        ideal["sim_time"],
        ideal["messages"]["sent"],
    )


def test_lab6_own_fault():
    results = example("lab6_own_fault", B, C)
    assert np.argmin(results.run("sleepy")["weights"]) == 0


def test_lab6_with_a_radio_that_holds_its_messages():
    class Sleepy(ddps_sim.LinkFault):
        kind, loses = "sleepy", False
        cycle: ddps_sim.Duration = 1.0

        def fate(self, message):
            return ddps_sim.Fate(delay=max(0, self.cycle / 2 - message.time % self.cycle))

    keys = {"rounds": 200, "look_ahead": 1}
    results = run(ddps_sim.Scenario.load(examples()["lab6_own_fault"], keys, plugins=[Sleepy]))
    ideal, holding = trial(results, 0), trial(results, 1)
    assert holding["x"] == ideal["x"] and holding["sim_time"] > 1.5 * ideal["sim_time"]


def test_lab7_worst_case():
    results = example("lab7_worst_case", C, U)
    lost = [trial(results, run)["messages"]["dropped"] / 20_000 for run in (1, 2)]
    assert lost == pytest.approx([0.19, 0.19], abs=0.005)


def test_both_ways():
    assert column(example("both_ways", B, C, C), "residual")[2:].max() < 1e-12


def test_informed_liars():
    _, flipped, _, informed = column(example("informed_liars", C, C, B, look_ahead=8), "residual")
    assert informed > 50 * flipped


def test_silent_rounds():
    results = example("silent_rounds", C, C)
    always, fifth, triggered = (trial(results, run)["messages"]["sent"] for run in range(3))
    assert fifth == always / 5 and triggered < always / 2
    assert results.run(2)["residual"] < 1.2 * results.run(0)["residual"]


def test_private_sets():
    results = example("private_sets", C, B, look_ahead=2)
    assert results.optimum == pytest.approx([3.75**0.5, 1])  # at a corner


def test_the_scenarios_that_other_tests_use():
    example("worst_case", C, C, rounds=500, look_ahead=1)
    assert example("primer", C).optimum == pytest.approx([6])


def test_stability_map():
    example("stability_map", *[C] * 5, look_ahead=1)


@pytest.mark.parametrize("kind", ["ddps", "push-pull", "dual-averaging"])
def test_the_manual_s_table_of_survival_is_current(kind):
    script = runpy.run_path(ROOT / "docs" / "make_survival.py")
    assert script["SCENARIO"].resolve() == examples()["survival"].resolve()
    assert script["row_of"](kind, script["runs_of"](kind)) in script["PAGE"].read_text("utf-8")


def test_every_scenario_has_a_test_and_fits_the_schema():
    plugins = [f"--plugin={path}" for path in (ROOT / "scenarios").rglob("*.py")]
    schema = json.loads(command("schema", *plugins).out)
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for name, path in examples().items():
        assert f'"{name}"' in Path(__file__).read_text("utf-8")
        validator.validate(tomllib.loads(path.read_text("utf-8")))
    for wrong in (
        {"roundz": 1},
        {"faults": [{"kind": "loss", "rat": 1}]},
        {"network": {"latency": 5}},
    ):
        with pytest.raises(jsonschema.ValidationError):
            validator.validate(wrong)


def test_example_never_writes_over_a_file():
    Path("lab6_own_fault.py").write_text("mine")
    assert command("example", "lab6_own_fault").status == 2
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    assert command("example", "lab1_direction").status == 0
    assert command("lab1_direction.toml", "--set", "rounds=5").status == 0


def test_training():
    results = example("training", B, C)
    ideal, lossy, repaired = (trial(results, at)["test"]["accuracy"] for at in range(3))
    assert (ideal, lossy, repaired) == pytest.approx((0.785, 0.665, 0.79), abs=0.011)


def test_the_lab_with_a_moving_star():
    results = run(examples()["lab8_moving_star"])
    assert {each["verdict"] for each in results["runs"]} == {"tracking"}
    assert column(results, "residual") == pytest.approx([0.015, 0.073, 0.026], abs=0.001)
