"""What the live page is shown, without a browser."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import command, run, slowly

import ddps_sim
from ddps_sim.cli.examples import examples
from ddps_sim.core.progress import Progress
from ddps_sim.play.controls import Controls, Inspection
from ddps_sim.play.export import MOST_SCENES, Exporter
from ddps_sim.play.page import describe
from ddps_sim.play.session import LiveSession
from ddps_sim.play.tour import TOUR


def open_lab(name):
    path = examples()[name]
    plugins = list(map(str, path.parent.glob(f"{name}.py")))
    return LiveSession(ddps_sim.Scenario.load(path, plugins=plugins), plugins)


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


def ends(shown):
    return np.array(shown["replay"]["frames"]["points"][-1])


def distance(shown, to="optimum"):
    return np.abs(ends(shown) - shown["replay"]["plane"][to]).max()


def lost_mass(shown):
    return np.max(shown["replay"]["frames"]["lost"][-1])


def working(lab, agent, round, **changes):
    keys = controls(lab, **changes).model_dump() | {"agent": agent, "round": round}
    found = json.loads(lab.working(Inspection.model_validate(keys), Progress()))
    return {name: f"{value} {how}".strip() for name, value, how in found["lines"]}


def test_stop_1_every_message_is_lost_and_each_agent_walks_to_its_own_point(lab):
    alone = scene(lab, **TOUR[0]["controls"])
    assert {message[4] for message in alone["replay"]["messages"]} == {"drop"}
    assert len(ends(alone)) == 6 and distance(alone, "own") < 0.02


def test_stop_2_they_agree_elsewhere_since_agent_0_counts_for_too_much(lab):
    averaged = scene(lab, **TOUR[1]["controls"])
    plane, links = averaged["replay"]["plane"], averaged["replay"]["links"]
    assert np.ptp(ends(averaged), axis=0).max() < 0.05 < distance(averaged)
    assert not any([b, a] in links for a, b in links)
    assert np.bincount([sender for sender, _ in links]).argmax() == 0
    towards_0 = np.subtract(plane["own"][0], plane["optimum"])
    assert ((ends(averaged) - plane["optimum"]) @ towards_0 > 0.1).all()


def test_stop_3_averaging_keeps_the_mass_and_they_find_the_optimum(lab):
    shown = scene(lab, **TOUR[2]["controls"])
    assert distance(shown) < 0.02 and verdict(lab, **TOUR[2]["controls"]) == "converging"
    # Without steps, and well inside the set, only averaging is left.
    frames = scene(lab, step=1e-12, start=[[0.05 * k, 0.0] for k in range(6)])["replay"]["frames"]
    totals = np.add(frames["points"], frames["arrows"]).sum(axis=1)
    assert np.abs(frames["arrows"]).max() > 0.05 and np.abs(totals - [0.75, 0]).max() < 1e-4


def test_stops_4_and_5_loss_leaves_a_floor_and_running_sums_take_it_away(lab):
    lossy, repaired = (scene(lab, **stop["controls"]) for stop in TOUR[3:5])
    outcomes = [message[4] for message in lossy["replay"]["messages"]]
    assert outcomes.count("drop") / len(outcomes) == pytest.approx(0.4, abs=0.02)
    assert distance(lossy, "predicted") < 0.05 < distance(lossy) and lost_mass(lossy) > 1
    assert lossy["replay"]["messages"] == repaired["replay"]["messages"]
    assert lost_mass(repaired) == 0 and distance(repaired) < 0.02
    assert [verdict(lab, **stop["controls"]) for stop in TOUR[3:5]] == ["biased", "converging"]


@pytest.mark.parametrize("share", [0, *map(slowly, (0.1, 0.3, 0.6, 0.8, 1))])
def test_stop_6_epsilon_past_its_mark_never_settles_with_any_delay(lab, share):
    assert TOUR[5]["invites_changes"] == ["epsilon", "delay"]
    free = TOUR[5]["controls"] | {"delay": share * lab.description()["longest_delay"]}
    limit, highest = scene(lab, **free)["limit"], lab.description()["epsilons"][1]
    assert 1.5 * limit < highest
    for epsilon in np.geomspace(1.3 * limit, highest, 3).tolist():
        assert verdict(lab, **free, epsilon=epsilon) == "unstable"
    assert (limit != scene(lab, **TOUR[5]["controls"])["limit"]) == (share > 0)


def test_the_exported_slider_of_stop_6_goes_well_past_the_mark(lab):
    exporter = Exporter(lab, lab.description() | {"tour": TOUR}, Progress())
    stops = exporter._stops(lab.presets[0].controls, MOST_SCENES)
    for delay in stops["delay"]:
        assert stops["epsilon"][-1] > 1.3 * scene(lab, **TOUR[5]["controls"], delay=delay)["limit"]


def test_a_message_that_is_brought_back_leaves_every_other_as_it_was(lab):
    before = scene(lab, loss=0.3)["replay"]
    lost = [message for message in before["messages"] if message[4] == "drop"][5]
    spare = {"link": before["links"].index(lost[:2]), "round": lost[5]}
    after = scene(lab, loss=0.3, spares=[spare])["replay"]["messages"]
    assert [m for m in before["messages"] if m not in after] == [lost]
    assert [m for m in after if m not in before["messages"]] == [[*lost[:4], "deliver", lost[5]]]


def test_a_stall_comes_with_a_hint_that_works(lab):
    found = json.loads(lab.verdict(controls(lab, loss=0.2, mode="sync"), Progress()))
    assert found["verdict"] == "stalled" and "mode to slotted or async" in found["summary"]
    assert "stalled" not in [verdict(lab, loss=0.2, mode=mode) for mode in ("slotted", "async")]


def test_an_agent_s_arithmetic_is_that_of_the_primer():
    primer = open_lab("primer")
    assert working(primer, 0, 2) == {
        "x": "9 before",
        "y": "9 before",
        "Ax": "7.5 = 1/2 × 9 [own] + 1/2 × 6 [from 2]",
        "By": "0 = 1/3 × 9 [own] + 1/2 × −6 [from 2]",
        "εy": "3 = 1/3 × 9",
        "new x": "10.5 = P[Ax + εy − α∇f(x)]",
        "new y": "−1.5 = x − Ax + By − εy",
    }
    lost = {"drops": [{"link": 1, "round": 2}]}  # from agent 0 to agent 1
    assert working(primer, 1, 2, **lost)["By"] == "−4.5 = 1/2 × −9 [own]; nothing new from 0"
    assert "1/2 × 18 [from 0, old]" in working(primer, 1, 2, **lost)["Ax"]
    assert "won back" in working(primer, 1, 3, recovery="running-sum", **lost)["By"]
    assert ends(scene(primer, **lost))[:, 0] == pytest.approx([5, 5, 5], abs=1e-3)


@pytest.mark.parametrize("algorithm", ["dps", "wbsd", "push-pull", "trimmed-mean"])
@pytest.mark.parametrize("mode", ["slotted", "async"])
def test_any_algorithm_s_arithmetic_ends_at_the_estimate_on_the_page(lab, algorithm, mode):
    keys = {"algorithm": algorithm, "mode": mode, "loss": 0.3, "delay": 0.006}
    shown = working(lab, 3, 40, **keys)["new x"].replace("−", "-").strip("(").partition(")")[0]
    point = scene(lab, **keys)["replay"]["frames"]["points"][40][3]
    assert list(map(float, shown.split(", "))) == pytest.approx(point, rel=0.006)


@pytest.mark.slow
def test_liars_stragglers_and_the_optimum_of_the_others_are_shown():
    assert scene(open_lab("liar"))["replay"]["roles"] == [[0, "liar"]]
    assert scene(open_lab("lab3_delay"))["replay"]["roles"] == [[3, "slow"]]
    eviction = open_lab("eviction")
    held, evicted = (scene(eviction, preset=at) for at in (0, 1))
    assert (
        evicted["replay"]["frames"]["survivors"][-1]
        < 0.02
        < held["replay"]["frames"]["survivors"][-1]
    )
    assert evicted["replay"]["plane"]["survivors"] != evicted["replay"]["plane"]["optimum"]
    assert scene(eviction, crashes=[])["residual"] < 0.01  # its own crash can be mended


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
        "drops": [{"link": 0, "round": 3}],
        "step": 0.05,
        "start": [[0.1, 0.2]] * 6,
    }
    Path("live.toml").write_text(lab.saved(controls(lab, **keys)), "utf-8")
    again = run(ddps_sim.Scenario.load("live.toml", {"look_ahead": 1})).run(1)
    assert again["residual"] == scene(lab, **keys)["residual"]
    assert len(Path("live.toml").read_text("utf-8").splitlines()) < 36


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in examples() if name.startswith("lab")])
def test_each_lab_opens_as_the_command_line_runs_it(name):
    lab, path = open_lab(name), examples()[name]
    keys = {"trials": 1, "look_ahead": 1}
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


def small_session(**keys):
    small = {"rounds": 20, "network": {"agents": 4}, "problem": {"features": 2}}
    return LiveSession(ddps_sim.Scenario(**small | keys), [])


def test_a_run_keeps_its_own_length():
    session = small_session(run=[{"rounds": 50, "faults": ["loss"]}])
    assert scene(session)["replay"]["frames"]["round"][-1] == 50
    assert "rounds = 50" in session.saved(controls(session))
    with pytest.raises(ddps_sim.InputError, match="messages in a run is past"):
        small_session(run=[{"rounds": 100_000}])


def test_the_page_says_that_it_leaves_out_the_runs_of_other_worlds():
    Path("mine.toml").write_text("# Mine.")
    for run_keys, is_said in (({"sweep": {"seed": [1, 2]}}, True), ({"name": "one"}, False)):
        description = describe(small_session(run=[run_keys]), Path("mine.toml"), with_tour=False)
        assert ("leaves out" in description["introduction"]) == is_said


def test_an_exported_page_offers_no_loss_that_would_only_stall():
    session = small_session(run=[{"protocol": "sync"}, {"protocol": "slotted"}])
    exporter = Exporter(session, session.description() | {"tour": []}, Progress())
    waits, goes_on = (exporter._stops(each.controls, MOST_SCENES) for each in session.presets)
    assert waits["loss"] == [0] and len(goes_on["loss"]) > 1
