"""What each command prints and saves is kept on record, so that no change to it goes unseen.

Other tests show that the numbers are right. `make transcripts` records a change that is meant.
"""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, command, run

import ddps_sim
from ddps_sim.core.progress import Progress
from ddps_sim.play import export
from ddps_sim.play.controls import Controls, Inspection
from ddps_sim.play.session import LiveSession

TRANSCRIPTS = CASES / "transcripts"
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
NUMBER = re.compile(r"((?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?)")
# These follow the machine: its speed, its libraries, and what it has compiled so far.
KEYS_OF_THE_MACHINE = ("wall_time", "engine", "versions", "digest", "memory")
WORDS_OF_THE_MACHINE = re.compile(r"[\d.,]+ \S?s\W+(simpy|array)\b|^.* \.\.\.$|about \S+ .B")
WHOLE = 3  # items of a list
MOST_RUNS = 7


@pytest.fixture(autouse=True)
def with_the_scenarios(in_a_scratch_folder):
    for scenario in TRANSCRIPTS.glob("*.toml"):
        shutil.copy(scenario, ".")


def sample(value):
    """Of a long list, only its length and its first, middle and last items."""
    if isinstance(value, dict):
        return {key: sample(item) for key, item in value.items() if key not in KEYS_OF_THE_MACHINE}
    if isinstance(value, float):
        return float(f"{value:.4g}")
    if not isinstance(value, list):
        return value
    if len(value) <= WHOLE:
        return list(map(sample, value))
    return [f"{len(value)} items", *map(sample, (value[0], value[len(value) // 2], value[-1]))]


def lines_of(table):
    return [f"{key}: {json.dumps(item, ensure_ascii=False)}" for key, item in sample(table).items()]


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


def split(text):
    """The words and the numbers. The width of a column may follow a rounding error."""
    parts = NUMBER.split(text)
    words = [" ".join(re.sub("─+|--+", "─", part).split()) for part in parts[::2]]
    return words, list(map(float, parts[1::2]))


def assert_on_record(name, lines):
    text = "".join(f"{WORDS_OF_THE_MACHINE.sub('', line).rstrip()}\n" for line in lines)
    record = TRANSCRIPTS / f"{name}.txt"
    if os.environ.get("RECORD"):
        record.write_text(re.sub("\n\n+", "\n\n", text), "utf-8")
    words, numbers = split(text)
    recorded_words, recorded_numbers = split(record.read_text("utf-8"))
    assert words == recorded_words
    assert numbers == pytest.approx(recorded_numbers, rel=2e-3, abs=1e-7)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_does_what_is_on_record(name):
    lines = []
    for words in COMMANDS[name]:
        done = command(*words.split())
        assert done.status == 0, done.err
        lines += [f"$ ddps-sim {words}", *done.out.splitlines(), *done.err.splitlines()]
    assert_on_record(name, [*lines, *saved_files()])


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
