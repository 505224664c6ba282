"""`worst` and the live page write scenarios that run, and treat files as an ordinary run does."""

import json
import ntpath
import os
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from helpers import command, run, slowly

import ddps_sim
from ddps_sim.core.progress import Progress
from ddps_sim.play.session import LiveSession
from ddps_sim.study.experiments.search import climb, scores
from ddps_sim.study.study import Study

pytestmark = pytest.mark.usefixtures("verdicts_only")
SCENARIO = """
rounds = 40
look_ahead = 1
algorithm = { epsilon = 0.05, step = { scale = 0.05 } }
"""
RING = 'network = { topology = "ring", agents = 4 }\n'
LOSSY = 'faults = [{ kind = "loss", rate = "20%" }]\n'
PLAIN = RING + LOSSY + "problem = { features = 2 }\n"
DATA = "a;label\n0.5;1\n-0.2;0\n0.1;0\n0.9;1\n-0.7;1\n0.3;0\n-1.5;0\n1.1;1\n"
PLUGIN = """
import ddps_sim
class Tabled(ddps_sim.LinkFault):
    kind, loses = "tabled", False
    table: str
    label: str = ""
    seconds: float = 0
    def read(self, folder): return float((folder / self.table).read_text())
    def prepared(self, folder, notes): return self.model_copy(update={"seconds": self.read(folder)})
    def fate(self, message): return ddps_sim.Fate(delay=self.seconds * bool(self.label))
"""


def worst(text, *words):
    Path("s.toml").write_text(SCENARIO + text)
    return command("worst", "s.toml", "--effort", 0.001, "--longest-period", 2, *words)


def printed_command(done, after):
    """It is run just as a user would paste it."""
    return command(*shlex.split(re.search(f"{after}ddps-sim (.*)", done.err)[1]))


def saved_keys():
    return tomllib.loads(Path("reports/s-worst/worst.toml").read_text())


@pytest.mark.slow
def test_only_the_keys_that_hold_paths_are_moved():
    for name, text in {"d.csv": DATA, "a.b": "", "trace": "rtt_ms\n1\n2\n", "w": ""}.items():
        Path(name).write_text(text)
    Path("e f.txt").write_text("a.b w\nw c\nc a.b\n")
    Path("t.txt").write_text("0.001")
    Path("my plugin.py").write_text(PLUGIN)
    done = worst(
        'network = { File = "e f.txt" }\nproblem = { data = "d.csv", decimal = "." }\n'
        'faults = [{ kind = "loss", rate = 0.4 }, { kind = "delay", agents = ["a.b"] },\n'
        '{ kind = "replay", file = "trace" }, { kind = "tabled", table = "t.txt", label = "a.b" }]',
        *("--plugin", "my plugin.py"),
    )
    assert done.status == 0, done.err
    keys = saved_keys()
    delay, replay, tabled, *_ = keys["run"][0]["faults"]
    assert keys["problem"] == {"kind": "logistic", "data": "../../d.csv", "decimal": "."}
    assert (keys["network"]["file"], replay["file"]) == ("../../e f.txt", "../../trace")
    assert (tabled["table"], tabled["label"], delay["agents"]) == ("../../t.txt", "a.b", ["a.b"])
    files = json.loads(Path("reports/s-worst/results.json").read_text())["files"]
    assert sorted(files) == ["d.csv", "e f.txt", "t.txt", "trace"]
    assert printed_command(done, "Repeat it with: ").status == 0


def test_the_live_page_saves_whole_paths_and_nothing_else_as_one():
    Path("d.csv").write_text(DATA)
    Path("a.csv").write_text("0.5,0.5\n0.5,0.5\n")
    Path("r.csv").write_text("0,4\n4,0\n")
    network = {"topology": "ring", "agents": 2, "unit": "ms", "round_trips": "r.csv"}
    network["weights"] = {"pull": "a.csv", "push": {"file": "a.csv"}}
    problem = {"data": Path("d.csv"), "decimal": "."}
    lab = LiveSession(ddps_sim.Scenario(rounds=9, network=network, problem=problem), [])
    text = lab.saved(lab.presets[0].controls, Progress())
    assert tomllib.loads(text)["problem"]["decimal"] == "."
    Path("far").mkdir()
    Path("far/live.toml").write_text(text)
    assert command("check", "far/live.toml").status == 0


def test_data_on_another_drive_gets_its_whole_path(monkeypatch):
    Path("d.csv").write_text(DATA)
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("C:/d.csv", "D:/out"))
    worst(RING + LOSSY + 'problem = { data = "d.csv" }')
    assert saved_keys()["problem"]["data"] == Path("d.csv").resolve().as_posix()


@pytest.mark.parametrize("letter", ["0007", "000d", "007f", "0000", "2028"])
def test_a_control_character_in_a_name_leaves_a_file_that_runs(letter):
    worst(f'{PLAIN}[[run]]\nname = "a\\u{letter}b"')
    assert saved_keys()["name"].startswith(f"a{chr(int(letter, 16))}b")
    assert command("reports/s-worst/worst.toml").status == 0


def test_a_folder_that_cannot_be_written_to_is_refused_before_the_search(monkeypatch):
    monkeypatch.setattr(climb.Climb, "__call__", lambda *_: pytest.fail("it searched"))
    Path("file").touch()
    done = worst(PLAIN, "--out", "file/sub")
    assert done.status == 2 and "cannot be written to" in done.err


def test_an_interruption_leaves_the_old_files_and_can_be_resumed(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def contents():
        return {path.name: path.read_bytes() for path in Path("o").iterdir() if path.is_file()}

    worst(PLAIN, "--out", "o")
    unbroken, before = worst(PLAIN, "--drops", "40%", "--json"), contents()
    with monkeypatch.context() as patch:
        patch.setattr(Study, "run", interrupt)
        done = worst(PLAIN, "--out", "o", "--drops", "40%")
    assert done.status == 130 and "with --resume" in done.err and contents() == before
    monkeypatch.setattr(climb.Climb, "__call__", lambda *_: pytest.fail("it searched again"))
    resumed = worst(PLAIN, "--out", "o", "--drops", "40%", "--json", "--resume")
    assert json.loads(resumed.out) == json.loads(unbroken.out) | {"scenario": "o/worst.toml"}
    assert all(contents()[name] != before[name] for name in before)
    assert not Path("o/unfinished").exists()


def test_an_old_scenario_is_not_left_beside_results_that_have_none():
    worst(PLAIN, "--out", "o")
    functions = [lambda x, at=at: ((x - at) @ (x - at), 2 * (x - at)) for at in range(4)]
    keys = tomllib.loads(SCENARIO + PLAIN)
    keys["problem"] = {"kind": "functions", "features": 1, "functions": functions}
    assert ddps_sim.worst(keys, effort=0.001, longest_period=2, out="o")["scenario"] is None
    assert not Path("o/worst.toml").exists()


def network_of(agents):
    return f"{LOSSY}problem = {{ features = 2 }}\nnetwork = {{ agents = {agents} }}\n"


def test_the_effort_bounds_the_search_and_the_shrinking(monkeypatch):
    spent, score = [], scores.Score.__call__

    def counted(self, candidates, careful=False):
        rounds = self.more_rounds if careful else self.rounds
        spent.append(len(candidates) * rounds * self.task.graph.links)
        return score(self, candidates, careful)

    monkeypatch.setattr(scores.Score, "__call__", counted)
    Path("s.toml").write_text(SCENARIO + network_of(100))
    assert command("worst", "s.toml", "--effort", 0.01, "--set", "rounds=300").status == 0
    assert sum(spent) < 15e6  # messages, at 0.2 µs each, for three stages of a second


@pytest.mark.slow
def test_a_search_that_is_too_large_names_an_effort_that_runs_it():
    Path("s.toml").write_text(SCENARIO + network_of(1000))
    done = command("worst", "s.toml", "--effort", 0.01)
    assert done.status == 2 and re.search(r"2,000 links, would take about \d+ seconds", done.err)
    assert (
        command("worst", "s.toml", *re.search(r"Use (--effort) (\S+)", done.err).groups()).status
        == 0
    )


@pytest.mark.parametrize(
    "words",
    [
        slowly(["report", "my study.toml"]),
        ["primer"],
        ["play", "lab2", "--export", "page.html"],
    ],
)
def test_the_commands_that_a_refusal_prints_work(words, monkeypatch):
    monkeypatch.setattr("ddps_sim.play.server.serve", lambda *_: None)
    monkeypatch.setattr("webbrowser.open", lambda *_: None)
    Path("my study.toml").write_text(SCENARIO + PLAIN)
    done = command(*words)
    advised = list(map(shlex.split, re.findall(r"`ddps-sim (.*?)`", done.err)))
    assert done.status == 2 and advised
    for each in advised:
        assert command(*each, *(["--port", 0] if each[0] == "play" else [])).status == 0


def test_a_word_that_names_a_file_is_no_data():
    Path("demo.toml").write_text(SCENARIO + PLAIN)
    Path("demo").write_text("ddps-sim demo.toml")
    results = run("demo.toml", options={"out": "out"})
    assert results["files"] == {}
    Path("out/results.json").write_text(json.dumps(dict(results) | {"files": {"demo": "old"}}))
    assert "the same timeline" in command("out/results.json").err  # as 0.3.0 saved it
