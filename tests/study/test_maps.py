"""`limit` over a sweep: its edges, its files and its picture."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, command, ring, run

import ddps_sim
from ddps_sim.cli.examples import examples
from ddps_sim.play.session import LiveSession
from ddps_sim.report.charts.boundaries import map_chart
from ddps_sim.report.limits import edges_grid, sentence
from ddps_sim.report.view import View
from ddps_sim.results.command_records import Edge, LimitPoint, LimitRecord
from ddps_sim.study.experiments.limits import survey
from ddps_sim.study.experiments.limits.bisection import edges_among

slow, pytestmark = pytest.mark.slow, pytest.mark.usefixtures("verdicts_only")
EPSILON = {"vary": "algorithm.epsilon", "until": "unstable"}
MEAN_SQUARE = {0: 0.0350, 0.1: 0.0319, 0.2: 0.0291, 0.4: 0.0251}  # the limits on the ring of ten
STALE = {
    "rounds": 100,
    "network": {"edges": ring(4), "latency": "1ms", "compute": "1ms"},
    "problem": {"features": 2},
    "algorithm": {"step": {"scale": 0.05}},
    "run": [
        {
            "name": "<b>stale</b>",
            "faults": ["delay"],
            "protocol": {"mode": "slotted", "late": "use"},
            "sweep": {"faults.0.time": ["2ms", "4ms"]},
        }
    ],
}


def exact_limit(lag):
    """Of the ring of four, from the paper's M with a block for each round that a message waits."""

    def is_stable(epsilon):
        shift, eye, size = np.roll(np.eye(4), 1, axis=0) / 2, np.eye(4), 8 * (lag + 1)
        M = np.eye(size, k=-8)
        M[:8, :8] = np.block([[eye / 2, epsilon * eye], [eye / 2, (0.5 - epsilon) * eye]])
        M[:8, -8:] += np.block([[shift, 0 * eye], [-shift, shift]])
        return np.abs(np.linalg.eigvals(M)).max() < 1 + 1e-9

    tried = np.geomspace(0.005, 1, 1500)
    return tried[np.argmin(list(map(is_stable, tried)))]


@pytest.fixture(scope="module")
def stale(tmp_path_factory):
    folder = tmp_path_factory.mktemp("map")
    return ddps_sim.limit(STALE, **EPSILON, between=(0.005, 1), out=folder), folder


def test_each_edge_brackets_the_exact_limit(stale):
    found, _ = stale
    for limit, lag in ((found[0]["perfect"], 0), (found[0], 1), (found[1], 2)):
        (edge,) = limit["edges"]
        assert edge["holds"] < exact_limit(lag) < 1.004 * edge["fails"] < 1.04 * edge["holds"]
        assert (limit["holds"], limit["fails"]) == (edge["holds"], edge["fails"])
    assert found[1]["sweep"]["point"] == {"faults.0.time": "4ms"}
    tried = [point["value"] for point in found[1]["points"]]
    assert pytest.approx(found[0]["fails"] / 1.12, rel=1e-3) in tried  # its neighbour's answer


def test_a_failing_edge_s_scenario_repeats_it_and_opens_in_play(stale):
    found, folder = stale
    path = folder / found[1]["edges"][0]["scenario"]
    again = run(path).run(1)
    assert again["verdict"] == "unstable" and again["epsilon"] == found[1]["fails"]
    assert LiveSession(ddps_sim.Scenario.load(path), []).description()["presets"]


def test_a_map_is_drawn_again_and_takes_a_bound_of_the_user_s_own(stale):
    found, folder = stale
    done = command("report", folder, "--out", "again", "--format", "md", "--label", "ε", "gain")
    assert done.status == 0 and "safe" not in done.out + Path("again/map.md").read_text("utf-8")
    assert "<b>stale" not in Path("again/map.html").read_text("utf-8")
    loaded = ddps_sim.StabilityMap.load(folder)
    axes = loaded.plot(bounds={"Theorem 1": lambda delay: 1e-4 / delay}).axes[0]
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    assert loaded == found and axes.get_xlabel() == "delay time (ms)"
    assert lines["Theorem 1"][[0, -1]] == pytest.approx(np.array([[2, 0.05], [4, 0.025]]))
    assert lines["limit"][:, 1] == pytest.approx([exact_limit(1), exact_limit(2)], rel=0.02)
    assert lines["perfect network"][:, 1] == pytest.approx(exact_limit(0), rel=0.02)
    with pytest.raises(ddps_sim.InputError, match='the bound "mine" raised'):
        loaded.plot(bounds={"mine": 0.1})


def test_a_line_joins_only_edges_that_fail_on_the_same_side(stale):
    record = stale[0].record.model_copy(deep=True)
    first, second = record.limits
    first.perfect = second.perfect = None
    first.edges = [Edge(holds=0.011, fails=0.009), Edge(holds=0.29, fails=0.31)]

    def heights():
        chart = map_chart(record, View(), {})
        return [np.nan_to_num(each.y).round(3).tolist() for each in chart.series], chart.caption

    second.edges = [Edge(holds=0.19, fails=0.21)]
    assert heights()[0] == [[0.01, 0], [0.3, 0.2]]
    second.edges, second.outcome = [], "fails"
    lines, caption = heights()
    assert lines == [[0.01, 0], [0.3, 0], [0, 0.005]]
    assert caption.startswith("Above the upper edge and below the lower one, the run was unstable")
    del first.edges[0]
    assert heights()[0] == [[0.3, 0.005]] and heights()[1].startswith("Above each edge")


def test_a_slow_run_misses_the_tolerance_and_is_still_stable():
    keys = {"rounds": 400, "network": {"edges": ring(4)}, "problem": {"features": 2}}
    asked = {"vary": "algorithm.step.scale", "between": (0.001, 3)}
    keys |= {"algorithm": "push-pull", "look_ahead": 1, "problem": {"kind": "quadratic"}}
    keys["problem"] |= {"features": 2, "constraint": "none"}
    deadline, stability = (
        ddps_sim.limit(keys, **asked, until=u) for u in ("tolerance", "unstable")
    )
    assert deadline["outcome"] == "not monotone" and stability["outcome"] == "crosses"
    too_short, too_long = deadline["edges"]  # both are refined
    assert 1 < too_short["holds"] / too_short["fails"] < 1.05
    assert 1 < too_long["fails"] / too_long["holds"] < 1.05
    assert too_long["holds"] <= stability["fails"] and stability["points"][0]["holds"]


@pytest.mark.parametrize(
    ("outcomes", "edges"),
    [
        ("hh?f", [(1, 3, [2])]),
        ("fh?hf", [(1, 0, []), (3, 4, [])]),
        ("h??", [(0, None, [1, 2])]),
        ("?f", [(None, 1, [0])]),
        ("hhh", []),
    ],
)
def test_values_that_are_unsure_widen_an_edge(outcomes, edges):
    points = [
        LimitPoint.model_construct(value=at, holds=letter == "h", unsure=letter == "?")
        for at, letter in enumerate(outcomes)
    ]
    assert [(edge.holds, edge.fails, edge.unsure) for edge in edges_among(points)] == edges


def test_an_interrupted_map_resumes_with_the_same_result(stale, monkeypatch):
    made, whole = [], survey.Survey._limit

    def interrupted(self, plan, *more):
        made.append(plan.entry.point["faults.0.time"])
        if len(made) == 2:
            raise KeyboardInterrupt
        return whole(self, plan, *more)

    monkeypatch.setattr(survey.Survey, "_limit", interrupted)
    asked = EPSILON | {"between": (0.005, 1), "out": "out"}
    with pytest.raises(KeyboardInterrupt):
        ddps_sim.limit(STALE, **asked)
    assert ddps_sim.limit(STALE, **asked, resume=True) == stale[0] and made == ["2ms", "4ms", "4ms"]
    assert not Path("out/unfinished").exists()


def test_a_map_never_replaces_a_file_of_the_user_s():
    Path("edge-1.toml").write_text("rounds = 5")
    with pytest.raises(ddps_sim.InputError, match="did not write it"):
        ddps_sim.limit(STALE, **EPSILON, between=(0.005, 1), out=".")


@slow
def test_the_boundary_under_random_loss_is_near_the_mean_square_limit():
    keys = {"run.0.sweep": {"faults.0.rate": list(MEAN_SQUARE)}}
    scenario = ddps_sim.Scenario.load(examples()["stability_map"], keys)
    found = ddps_sim.limit(scenario, **EPSILON, between=(0.001, 0.1))
    for side in ("holds", "fails"):
        assert [each[side] for each in found] == pytest.approx(list(MEAN_SQUARE.values()), rel=0.1)


@slow
def test_the_same_budget_gives_two_boundaries_whatever_the_workers():
    words = ["limit", examples()["stability_map"], "--vary", "algorithm.epsilon", "--json"]
    words += ["--between", 0.002, 0.05, "--until", "unstable", "--drops", "same", "--effort", 0.04]
    words += ["--set", 'run.0.sweep={"faults.0.rate"=[0,0.3]}', "--longest-period", 8]
    none, lossy = json.loads(command(*words, "--out", "out").out)
    assert "random" not in none and lossy["fails"] < lossy["random"]["holds"] / 1.5
    runs = run(Path("out", lossy["edges"][0]["scenario"]))["runs"]
    assert [each["verdict"] == "unstable" for each in runs] == [False, True, False]
    figure = ddps_sim.StabilityMap.load("out").plot()
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["perfect network", "random loss", "worst pattern found"]
    assert json.loads(command(*words, "--jobs", 2).out)[1]["points"] == lossy["points"]


@pytest.mark.browser
def test_the_page_draws_the_map(stale, browser):
    page, errors = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((stale[1] / "map.html").as_uri())
    assert page.locator("#map .legendtext").all_text_contents() == ["limit", "perfect network"]
    assert page.locator("#map .js-fill").count() == 1 and not errors


@pytest.mark.browser  # it needs the same tools
def test_the_notebook_runs_from_a_method_to_its_map():
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "docs" / "your-method.ipynb", as_version=4)
    cells = NotebookClient(notebook, timeout=300).execute().cells
    last = [cell for cell in cells if cell.cell_type == "code"][-1]
    assert "image/png" in last.outputs[-1].data


def test_an_unsure_value_between_two_that_hold_is_not_said_to_hold(stale):
    limit = stale[0].record.limits[0].model_copy(deep=True)
    limit.points, limit.edges, limit.outcome = limit.points[:3], [], "holds"
    assert "at every point tried between. Widen" in sentence(limit)
    limit.points[1].unsure = True
    assert f"between but {limit.points[1].value}, where a test run could not" in sentence(limit)


def test_a_key_that_cannot_change_the_growth_is_not_to_be_widened():
    keys = STALE | {"run": [{"name": "plain"}]}
    found = ddps_sim.limit(keys, vary="algorithm.step.scale", between=(0.01, 1), until="unstable")
    assert sentence(LimitRecord.model_validate(found)).endswith("so vary another key.")


def test_varying_the_swept_key_gives_every_row_the_same_edge():
    found = ddps_sim.limit(STALE, vary="faults.0.time", between=("0ms", "20ms"), until="unstable")
    assert found[0]["edges"] and found[0]["points"] == found[1]["points"]
    assert "replace the sweep's own" in edges_grid(found.record).caption


def test_a_score_needs_a_tolerance_and_a_slip_in_its_name_is_mended():
    keys = STALE | {"problem": {"features": 2, "holdout": "25%"}}
    for name, words in (("accuracy", "from 0.02 would hold"), ("acuracy", '"held-out-accuracy"')):
        with pytest.raises(ddps_sim.InputError, match=words):
            scored = keys | {"report": {"measure": f"held-out-{name}"}}
            ddps_sim.limit(scored, vary="algorithm.epsilon", between=(0.01, 1))


def test_a_map_is_known_by_its_content_whatever_its_name(stale):
    Path("mine.JSON").write_bytes((stale[1] / "map.json").read_bytes())
    assert command("report", "mine.JSON", "--format", "md").status == 0
    assert "The limits on ε" in Path("map.md").read_text("utf-8")


def test_each_length_of_run_has_its_own_limit_on_a_perfect_network():
    keys = STALE | {"look_ahead": 1, "tolerance": 0.3, "run": [{"sweep": {"rounds": [20, 80]}}]}
    short, long = ddps_sim.limit(keys, vary="algorithm.step.scale", between=(0.001, 0.2))
    assert short["holds"] > 1.5 * long["holds"]
    for limit in (short, long):
        assert limit["perfect"]["holds"] == pytest.approx(limit["holds"], rel=0.05)
