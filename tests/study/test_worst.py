"""`worst`, and `limit` with a budget of drops, against dense matrices and whole listings."""

import itertools
import json
import tomllib
from pathlib import Path
from random import Random

import numpy as np
import pytest
from helpers import CASES, command, ring, run, study, weights

import ddps_sim
from ddps_sim.core.graph import Graph
from ddps_sim.faults.collection import Faults
from ddps_sim.play.session import LiveSession
from ddps_sim.study.experiments.search import climb
from ddps_sim.study.experiments.search.effort import Effort
from ddps_sim.study.experiments.search.patterns import Patterns
from ddps_sim.study.experiments.search.placements import Placements
from ddps_sim.study.experiments.search.search import Search

slow, pytestmark = pytest.mark.slow, pytest.mark.usefixtures("verdicts_only")
RING = CASES / "worst_ring.toml"
KNOWN = {0: [1, 2, 3, 4], 3: [1, 8, 9], 5: [4], 6: [6, 7, 8, 9], 7: [2], 8: [4, 5, 6, 7]}
EDGES, POINTS = [[0, 1], [1, 2], [2, 0], [0, 2]], np.array([[3.0], [-1.0], [0.5]])
TINY = {
    "rounds": 600,
    "look_ahead": 1,
    "network": {"edges": EDGES},
    "problem": {
        "kind": "quadratic",
        "q": [[[1.0]]] * 3,
        "b": POINTS.tolist(),
        "constraint": "none",
    },
    "algorithm": {"epsilon": 0.2, "step": {"scale": 0.1}},
    "faults": [{"kind": "loss", "rate": 0.2}],
}


def period_product(edges, drops, period, epsilon, running_sums):
    """Of D-DPS with no objective. The state is x, y, each link's held x, and its unsent mass."""
    graph = Graph.of(list(map(str, range(1 + np.max(edges)))), edges)
    (A, B), n, m = weights(graph), graph.agents, graph.links
    state = np.eye(2 * n + 2 * m)
    for round in range(1, period + 1):
        x, y, held, waiting = (part.copy() for part in np.split(state, [n, 2 * n, 2 * n + m]))
        Ax, By = A.diagonal()[:, None] * x, B.diagonal()[:, None] * y
        for link, (j, i) in enumerate(graph.pairs):
            waiting[link] = running_sums * waiting[link] + B[i, j] * y[j]
            if [j, i, round] not in drops:
                held[link], By[i], waiting[link] = x[j], By[i] + waiting[link], 0
            Ax[i] += A[i, j] * held[link]
        state = np.vstack([Ax + epsilon * y, x - Ax + By - epsilon * y, held, waiting])
    return state


def growth(drops, period, epsilon=0.015):
    product = period_product(ring(10), drops, period, epsilon, running_sums=True)
    return np.log(np.abs(np.linalg.eigvals(product)).max()) / period


def longest_burst(drops, period):
    rows = {(j, i) for j, i, _ in drops}
    marks = (
        "".join(".x"[[*row, 1 + k % period] in drops] for k in range(2 * period)) for row in rows
    )
    return max(len(burst) for row in marks for burst in row.split("."))


def test_drops_repeat_with_their_period_and_a_known_pattern_grows_at_its_known_rate():
    drops = [[j, j + 1, k] for j, rounds in KNOWN.items() for k in rounds]
    assert growth(drops, 9) == pytest.approx(0.002929, abs=1e-6)
    faults = [
        {"kind": "drop", "links": [[j, j + 1]], "rounds": k, "every": 9} for j, k in KNOWN.items()
    ]
    scenario = ddps_sim.Scenario.load(RING, {"run.0.faults": faults, "look_ahead": 1})
    simpy, array = (run(scenario, options={"engine": e}).run(1) for e in ("simpy", "array"))
    assert simpy["trials"][0]["fingerprint"] == array["trials"][0]["fingerprint"]
    assert simpy["verdict"] == "unstable" and simpy["residual"] == pytest.approx(1.34, abs=0.01)


@slow
def test_it_breaks_running_sums_on_the_ring_and_saves_a_scenario_that_repeats_that():
    done = command("worst", RING, "--drops", "20%", "--in-a-row", 4, "--json", "--effort", 0.25)
    found = json.loads(done.out)
    drops, period = found["drops"], found["period"]
    assert found["verdict"] == "unstable" and found["usual"]["verdict"] == "converging"
    assert len(drops) <= 0.2 * 10 * period and longest_burst(drops, period) <= 4
    assert growth(drops, period) > 0.0005
    *smaller, other = found["remedies"]
    for remedy in smaller:
        grows = growth(drops, period, remedy["set"]["algorithm.epsilon"]) > 1e-9
        assert grows == (remedy["verdict"] == "unstable")
    assert smaller and other["set"]["algorithm.kind"] == "dual-averaging"
    assert other["verdict"] != "unstable" and found["summary"].count("the run held") == 2
    again = run(found["scenario"], options={"engine": "simpy"}).run("worst pattern")
    assert again["residual"] == pytest.approx(found["residual"], rel=1e-6)
    assert len(Path(found["scenario"]).read_text().splitlines()) < 40
    assert LiveSession(ddps_sim.Scenario.load(found["scenario"]), []).description()["presets"]


@slow
def test_five_percent_of_drops_leave_a_far_higher_floor_than_random_loss():
    scenario = ddps_sim.Scenario.load(CASES / "paper_size.toml", {"rounds": 4000, "look_ahead": 1})
    found = ddps_sim.worst(scenario, run="20% loss", drops=0.05, in_a_row=4, effort=0.15)
    assert found["floor"] >= 0.16 and found["usual"]["residual"] < 0.07
    assert "another pattern may do worse" in found["summary"]


def floor_of(drops, period):
    """From the left eigenvector of the product. Each agent's step enters its x in each round."""
    values, vectors = np.linalg.eig(period_product(EDGES, drops, period, 0.2, False).T)
    left, shares = vectors[:, np.abs(values - 1).argmin()].real, np.zeros(3)
    for round in range(period, 0, -1):
        shares += left[:3]
        left = left @ period_product(
            EDGES, [[j, i, 1] for j, i, k in drops if k == round], 1, 0.2, False
        )
    return abs(shares @ POINTS[:, 0] / shares.sum() - POINTS.mean())


@pytest.mark.parametrize("effort", [1, 0.004])
def test_it_finds_the_true_worst_of_a_case_that_can_be_listed(effort):
    every = [
        (list(drops), period)
        for period in (2, 3, 4)
        for count in range(1, int(0.2 * 4 * period) + 1)
        for drops in itertools.combinations(
            [[*e, k + 1] for e in EDGES for k in range(period)], count
        )
        if longest_burst(list(drops), period) <= min(2, period - 1)
    ]
    found = ddps_sim.worst(TINY, in_a_row=2, longest_period=4, effort=effort)
    worst = max(itertools.starmap(floor_of, every))
    assert floor_of(found["drops"], found["period"]) == pytest.approx(worst, rel=0.011)
    assert found["complete"] == (effort == 1) == (found["tried"] == len(every))


@pytest.mark.parametrize(("rate", "in_a_row", "period"), [(0.2, 4, 9), (0.9, 2, 7), (0.5, 9, 3)])
def test_every_pattern_drawn_varied_or_shrunk_keeps_to_the_budget(rate, in_a_row, period):
    graph, luck = Graph.of(list("012345"), ring(6)), Random(0)
    space = Patterns(graph, (), (), rate, in_a_row, period)
    pattern = space.draw(luck)
    for _ in range(60):
        pattern = space.near(pattern, luck)
        for own, cells in [(space, pattern), *itertools.islice(space.smaller(pattern), 12)]:
            drops = [[*graph.pairs[link], round + 1] for link, round in cells]
            assert len(drops) <= rate * 6 * own.period + 1e-9
            assert longest_burst(drops, own.period) <= min(in_a_row, own.period - 1)


@pytest.mark.parametrize(
    ("fault", "measure"),
    [
        ({"kind": "byzantine", "agents": [0], "attack": "constant"}, "residual"),
        ({"kind": "crash", "agents": [0, 1], "start": "0.2s"}, "residual"),
        ({"kind": "delay", "links": [[0, 1], [1, 2]], "time": "20ms"}, "sim_time"),
    ],
)
def test_the_worst_place_is_that_of_a_sweep_over_every_place(fault, measure):
    edges = [*ring(4), [0, 2], [1, 0]]
    keys = {"rounds": 200, "look_ahead": 1, "network": {"edges": edges}, "problem": {"features": 2}}
    keys["algorithm"] = {"epsilon": 0.1, "step": {"scale": 0.05}}
    key = "links" if "links" in fault else "agents"
    places = list(itertools.combinations(edges if key == "links" else range(4), len(fault[key])))
    swept = run(keys | {"run": [{"faults": [fault | {key: list(each)}]} for each in places]})
    outcomes = {
        frozenset(map(str, p)): r[measure] for p, r in zip(places, swept["runs"][1:], strict=True)
    }
    found = ddps_sim.worst(keys | {"faults": [fault]}, place=0)
    assert found["complete"] and found["tried"] == len(places) and found["scenario"] is None
    assert outcomes[frozenset(map(str, found[key]))] == pytest.approx(
        max(outcomes.values()), rel=0.01
    )


@slow
def test_the_seed_decides_the_search_and_the_workers_do_not():
    keys = TINY | {"network": {"topology": "complete", "agents": 3}, "rounds": 100}
    search = {"effort": 0.01, "longest_period": 6}
    alone, shared, other = (
        ddps_sim.worst(keys, **search, **o) for o in ({}, {"jobs": 2}, {"seed": 5})
    )
    assert alone == shared and alone["tried"] != other["tried"]


def test_a_plugin_that_works_only_on_its_own_problem_is_searched_too():
    class Picky(ddps_sim.Algorithm):
        kind, pulled = "picky", ("x",)

        def start(self, x, local):
            return {"x": x @ np.eye(1)}

        def update(self, state, mixed, local):
            return {"x": mixed["x"] - local.step * np.tanh(local.gradient(state["x"]))}

    keys = TINY | {"algorithm": Picky(step={"scale": 0.1}), "protocol": {"missing": "skip"}}
    found = ddps_sim.worst(keys, longest_period=3, out="found")
    assert found["residual"] > found["control"]["residual"]
    assert (
        run(found["scenario"], options={"plugins": [Picky]}).run(1)["residual"] == found["residual"]
    )


def test_ctrl_c_keeps_the_worst_so_far_and_shows_its_picture(monkeypatch):
    climbs, whole = itertools.count(), climb.Climb.__call__

    def interrupted(self, advance=None):
        if next(climbs) == 2:
            raise KeyboardInterrupt
        return whole(self, advance)

    monkeypatch.setattr(climb.Climb, "__call__", interrupted)
    done = command("worst", RING, "--effort", 0.01, "--set", "rounds=100", "--set", "look_ahead=1")
    assert done.status == 130 and "before it was interrupted" in " ".join(done.out.split())
    folder = Path("reports", "worst_ring-worst")
    faults = tomllib.loads((folder / "worst.toml").read_text())["run"][0]["faults"]
    drops = sum(len(fault["links"]) * len(fault["rounds"]) for fault in faults)
    assert done.out.count("✕") == drops + 1  # and one in the caption
    assert (folder / "report.html").read_text().count('<td data-word="✕">') == drops


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--drops", "0"], "allows no drop"),
        (["--drops", "0.05%"], "allows no drop"),
        (["--in-a-row", "0"], "allows no drop"),
        (["--drops", "20"], "--drops"),
        (["--effort", "nan"], "--effort"),
        (["--set", "run.0.protocol.mode=sync"], "stall it for ever"),
        (["--set", 'run.0.protocol={mode="sync",recovery="retransmit"}'], "no pattern can change"),
        (["--set", "run.0.faults=[]"], "no random loss"),
        (["--place", "0"], "nowhere else to go"),
        (["--place", "1"], "has no fault 1"),
        (["--place", "0", "--drops", "5%"], "Keep one"),
        (["--run", "repared"], 'Did you mean "repaired"'),
        (["--set", 'run.0.faults=[{kind="drop",rounds=[5],every=4}]'], "outside the period"),
    ],
)
def test_a_search_that_could_find_nothing_is_refused(words, message):
    done = command("worst", RING, *words)
    assert done.status == 2 and message in done.err and not Path("reports").exists()


def test_a_scenario_of_the_user_s_is_never_replaced():
    Path("worst.toml").write_text("rounds = 5")
    done = command("worst", RING, "--out", ".")
    assert done.status == 2 and Path("worst.toml").read_text() == "rounds = 5"


@slow
def test_the_limit_against_patterns_is_proved_by_the_pattern_that_breaks_it():
    scenario = ddps_sim.Scenario.load(RING, {"rounds": 1000, "look_ahead": 4})
    search = {"drops": "20%", "longest_period": 6, "effort": 0.05}
    found = ddps_sim.limit(scenario, vary="algorithm.epsilon", between=(0.004, 0.028), **search)
    (point,) = (point for point in found["points"] if point["value"] == found["fails"])
    assert found["holds"] < found["fails"] < 0.025
    assert growth(point["worst"]["drops"], point["worst"]["period"], found["fails"]) > 0


def test_a_pattern_that_fails_is_shrunk_to_the_drops_that_matter(monkeypatch):
    keys = {"run.0.faults": [], "algorithm.epsilon": 0.85, "protocol.recovery": "running-sum"}
    scenario = ddps_sim.Scenario.load(CASES / "transcripts" / "small.toml", keys)
    search = {"drops": 0.5, "longest_period": 5, "effort": 0.003}
    shrunk = ddps_sim.worst(scenario, **search)
    monkeypatch.setattr(Search, "_shrunk", lambda self, worst: worst.found)
    whole = ddps_sim.worst(scenario, **search)
    assert shrunk["verdict"] == whole["verdict"] == "unstable"
    assert len(shrunk["drops"]) < len(whole["drops"])


def test_a_pattern_that_does_no_lasting_harm_is_not_shrunk(monkeypatch):
    monkeypatch.setattr(Search, "_shrunk", None)
    keys = TINY | {"rounds": 300, "protocol": {"recovery": "running-sum"}}
    found = ddps_sim.worst(keys, drops=0.2, longest_period=3, effort=0.002)
    assert found["verdict"] == "converging" and found["drops"]


def test_a_placement_s_neighbour_moves_just_one_of_its_places():
    graph = study(network={"topology": "ring", "agents": 7}).plans[0].task.graph
    space = Placements(graph, Faults(), Faults(), number=0, key="agents", count=3)
    luck = Random(0)
    every = set(space.everything())
    assert {space.draw(luck) for _ in range(400)} == every and len(every) == space.size() == 35
    near = {space.near((0, 1, 2), luck) for _ in range(200)}
    assert near == {places for places in every if len({0, 1, 2} & set(places)) == 2}


@pytest.mark.parametrize(("seconds", "enough"), [(11, 0.5), (100, 4), (2701, 200)])
def test_the_effort_that_a_refusal_names_is_the_least_round_one_that_is_enough(seconds, enough):
    with pytest.raises(ddps_sim.InputError, match=f"Use --effort {enough} to wait"):
        Effort(0.01, share=0.5).refuse_if_too_little(seconds, links=5)
    Effort(enough, share=0.5).refuse_if_too_little(seconds, links=5)


def test_a_pattern_that_repeats_itself_can_be_cut_to_its_first_part():
    space = Patterns(Graph.of(list("012"), ring(3)), (), (), 0.5, 1, 6)
    smaller = {(own.period, cells) for own, cells in space.smaller(((0, 1), (0, 3), (0, 5)))}
    assert (2, ((0, 1),)) in smaller


def test_the_page_of_a_search_has_its_budget_its_protocol_and_its_warning():
    keys = TINY | {"rounds": 300, "protocol": {"recovery": "running-sum"}}
    ddps_sim.worst(keys, drops=0.2, longest_period=3, effort=0.002, out="out")
    assert command("report", "out", "--format", "md").status == 0
    page = (
        Path("out/report.html").read_text("utf-8").partition('id="worst"')[2].partition("</p>")[0]
    )
    for words in ("with running sums", "up to 20% of the messages", "another pattern may do worse"):
        assert words in page
