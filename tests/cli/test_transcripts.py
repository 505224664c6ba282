"""What each command prints and saves is kept on record, so that no change to it goes unseen.

Other tests show that the numbers are right. `make transcripts` records a change that is meant.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import command, run
from transcripts import TRANSCRIPTS, assert_on_record, lines_of, sample

import ddps_sim
from ddps_sim.core.progress import Progress
from ddps_sim.play import export
from ddps_sim.play.controls import Controls, Inspection
from ddps_sim.play.session import LiveSession

NO_FAULTS = "small.toml --set run.0.faults=[]"
COMMANDS = {
    "run": ["faults.toml --out out", "report out --format md"],
    "check": ["check faults.toml"],
    "sweeps": ["sweeps.toml --out out", "report out --format tex"],
    "explain": ["small.toml --explain --out out"],
    "limit": [
        "limit small.toml --vary faults.0.rate --between 0 0.9",
        "limit small.toml --vary network.latency --between 1ms 2s",
        "limit small.toml --vary network.agents --between 2 9",
    ],
    "limit_under_attack": [
        f"limit {NO_FAULTS} --vary algorithm.epsilon --between 0.4 2"
        " --drops 20% --longest-period 2 --effort 0.002"
    ],
    "worst_drops": [f"worst {NO_FAULTS} --drops 20% --longest-period 4 --effort 0.003 --out out"],
    "worst_place": ["worst small.toml --place 0 --out out"],
}
MOST_RUNS = 7


@pytest.fixture(autouse=True)
def with_the_scenarios(in_a_scratch_folder):
    for scenario in TRANSCRIPTS.glob("*.toml"):
        shutil.copy(scenario, ".")


def saved_files():
    for path in sorted(Path().glob("out/*")):
        yield f"== {path.name}"
        text = path.read_text("utf-8")
        if path.suffix == ".json":
            results = json.loads(text)
            runs = results.pop("runs")
            for table in (results, *runs[: MOST_RUNS if len(runs) <= MOST_RUNS else 2]):
                yield from lines_of(table)
        elif path.suffix == ".csv":
            yield from text.splitlines()[:2] + text.splitlines()[-1:]
        elif path.suffix != ".html":
            yield from text.splitlines()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_does_what_is_on_record(name):
    lines = []
    for words in COMMANDS[name]:
        done = command(*words.split())
        assert done.status == 0, done.err
        lines += [f"$ ddps-sim {words}", *done.out.splitlines(), *done.err.splitlines()]
    assert_on_record(name, [*lines, *saved_files()])


KINDS = {
    "algorithms": {
        "network": {"topology": "ring", "agents": 4, "undirected": True},
        "problem": {"kind": "least-squares", "samples": 16, "features": 2, "constraint": "none"},
        "faults": [{"kind": "loss", "rate": 0.1}],
        "run": [
            {"algorithm": kind}
            for kind in (
                *("subgradient-push", "wbsd", "push-pull", "dextra", "push-diging", "frost"),
                *("extra", "nesterov", "admm", "choco"),
            )
        ],
    },
    "faults": {
        "network": {"topology": "complete", "agents": 3},
        "problem": {"kind": "quadratic", "features": 2, "constraint": "box"},
        "run": [
            {"faults": [fault]}
            for fault in (
                *("burst-loss", "switching", "delay", "churn", "noise", "quantize", "corrupt"),
                {"kind": "outage", "links": [[0, 1]], "down": "20ms", "up": "30ms"},
                {"kind": "partition", "agents": [0], "start": "50ms", "end": "100ms"},
                {"kind": "bandwidth", "rate": "20kbit/s"},
                {"kind": "crash", "agents": [1], "start": "50ms", "end": "90ms", "state": "forget"},
            )
        ],
    },
}


@pytest.mark.parametrize("family", KINDS)
def test_each_kind_gets_the_choices_and_the_diagnosis_on_record(family):
    results = run(rounds=100, look_ahead=5, **KINDS[family])
    told = ("name", "choices", "warnings", "breaks", "residual", "summary", "evidence", "advice")
    lines = []
    for each in results["runs"]:
        lines += ["", *(f"{key}: {json.dumps(each[key], ensure_ascii=False)}" for key in told)]
    assert_on_record(f"kinds_of_{family}", lines)


PROBLEMS = [
    {"kind": "logistic", "constraint": "none", "l2": 0.1, "split": "dirichlet"},
    {"kind": "logistic", "constraint": "l1-ball", "l1": 0.5, "holdout": 0.25, "intercept": True},
    {"kind": "least-squares", "constraint": "simplex", "standardize": True, "start": "random"},
    {"kind": "hinge", "constraint": "box"},
    {"kind": "absolute", "constraint": "none", "shares": [1, 2, 3, 4]},
    {"kind": "softmax"},
    {"kind": "geometric-median", "constraint": "none"},
    {"kind": "consensus"},
]


def choices_for(problem):
    late = {"faults": [{"kind": "jitter", "time": "20ms"}], "protocol": {"mode": "async"}}
    results = run(
        network={"topology": "ring", "agents": 4},
        problem={"features": 3} | problem,
        run=[late],
    )
    yield json.dumps(problem)
    yield from lines_of({key: results[key] for key in ("problem", "optimum", "setup")})
    for each in results["runs"]:
        yield from lines_of({key: each[key] for key in ("choices", "warnings", "residual", "gap")})


def test_each_problem_gets_the_optimum_and_the_step_on_record(verdicts_only):
    assert_on_record("problems", [line for each in PROBLEMS for line in choices_for(each)])


def test_each_topology_has_the_analysis_on_record():
    lines = []
    for topology in ("ring", "grid", "geometric", "exponential", "random"):
        network = {"topology": topology, "agents": 12}
        found = ddps_sim.check({"network": network, "problem": {"features": 2}})
        lines += ["", *lines_of({key: found[key] for key in found if key != "scenario"})]
    assert_on_record("topologies", lines)


def test_the_live_page_is_shown_what_is_on_record():
    session = LiveSession(ddps_sim.Scenario.load("small.toml"), [])
    description = session.description()
    lines = lines_of(description)
    for changes in (
        {},
        {"recovery": "running-sum", "delay": 0.008, "cuts": [{"target": 1, "start": 0.1}]},
        {"algorithm": "push-pull", "mode": "async", "crashes": [{"target": 2, "start": 0.1}]},
    ):
        keys = description["presets"][0]["controls"] | changes
        controls = Controls.model_validate_json(json.dumps(keys))
        inspection = Inspection.model_validate(controls.model_dump() | {"agent": 1, "round": 9})
        lines += ["", json.dumps(changes)]
        lines += lines_of(json.loads(session.scene(controls, Progress())))
        lines += lines_of(json.loads(session.verdict(controls, Progress())))
        lines += map(" ".join, json.loads(session.working(inspection, Progress()))["lines"])
    assert_on_record("play", lines)


def test_an_exported_page_has_the_stops_on_record(monkeypatch):
    monkeypatch.setattr(export, "MOST_SCENES", 10)
    scenario = ddps_sim.Scenario.load("small.toml", {"rounds": 20, "look_ahead": 1})
    session = LiveSession(scenario, [])
    page = export.Exporter(session, session.description() | {"tour": []}, Progress()).description()
    assert_on_record("export", map(json.dumps, [*page["stops"], *page["index"]]))


def drawn_on(axes):
    words = [axes.get_title(), axes.get_xlabel(), axes.get_ylabel()]
    yield json.dumps([*words, axes.get_xscale(), axes.get_yscale()], ensure_ascii=False)
    yield f"Its frame: {[side for side, spine in axes.spines.items() if spine.get_visible()]}"
    if axes.images or (axes.collections and axes.texts):  # a heat map, whose ticks are our own
        yield str([label.get_text() for label in axes.get_xticklabels()])
    for line in axes.lines:
        name = line.get_label().partition("_child")[0]
        style = [line.get_linestyle(), line.get_linewidth(), line.get_marker(), line.get_alpha()]
        points = np.asarray(line.get_xydata()).tolist()
        yield json.dumps([name, *style, sample(points)], ensure_ascii=False)
    for text in axes.texts:
        yield json.dumps([text.get_text(), sample(list(map(float, text.get_position())))])


@pytest.mark.parametrize(
    ("name", "figures"),
    [("faults", ["residual", "agents"]), ("sweeps", ["gap", "rates", "paths", "sweep"])],
)
def test_the_figures_show_what_is_on_record(name, figures, no_advice):
    results = run(f"{name}.toml")
    drawn = [results.plot(what) for what in figures]
    drawn.append(results.plot(figures[-1], runs=[results["runs"][-1]["name"]]))
    lines = []
    for figure in drawn:
        lines += ["", f"A figure of {sample(figure.get_size_inches().tolist())} inches"]
        for axes in figure.axes:
            lines += drawn_on(axes)
    assert_on_record(f"figures_of_{name}", lines)
