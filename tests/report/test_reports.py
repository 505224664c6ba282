"""What is shown and saved."""

import csv
import json
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import tomli_w
from helpers import CASES, NASTY, ROOT, command, process, run

import ddps_sim
from ddps_sim.report import labels

LOSSY = ROOT / "scenarios" / "lossy.toml"


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["ascii", "cp437"])
def test_the_report_fits_a_plain_console(encoding):
    plain = {"PYTHONIOENCODING": encoding, "NO_COLOR": "1"}
    done = process(LOSSY, "--set", "rounds=300", "--set", "name=Été 日", env=os.environ | plain)
    text = done.stdout.decode(encoding)
    assert done.returncode == 0 and max(map(len, text.splitlines())) <= 80
    assert "\x1b" not in text and text.count("?") == 1 and "epsilon = 0.2" in text
    assert text.startswith("Ete ?" if encoding == "ascii" else "Été ?")


def test_the_saved_files_agree_and_load_again():
    done = command(CASES / "four_agents.toml", "--json", "--trace", "events.jsonl")
    folder = Path("reports/four_agents")
    assert {path.name for path in folder.iterdir()} == {
        "results.json",
        "history.csv",
        "report.html",
    }
    loaded = ddps_sim.Results.load(folder)
    assert dict(loaded) == json.loads(done.out)
    with (folder / "history.csv").open() as file:
        last = {row["run"]: float(row["residual"]) for row in csv.DictReader(file)}
    assert last == {each["name"]: each["residual"] for each in loaded["runs"]}
    assert loaded.history().equals(run(CASES / "four_agents.toml").history())

    trace = [json.loads(line) for line in Path("events.jsonl").read_text().splitlines()]
    counts = Counter(event["event"] for event in trace if event["run"] == "hold")
    assert counts == {"compute": 48, "send": 72, "deliver": 66, "drop": 6, "update": 48}
    drop = next(event for event in trace if event["event"] == "drop")
    assert (drop["time"], drop["sender"], drop["receiver"], drop["round"]) == (0.001, "3", "0", 1)


def test_results_stored_in_format_1_open_whole():
    stored = ddps_sim.Results.load(CASES / "format_1")
    assert stored.estimates("hold").shape == (1, 4, 2) and len(stored.history()) == 4 * 13
    assert command("report", CASES / "format_1", "--out", "again", "--format", "md").status == 0
    assert "| running sums | 0.109 |" in Path("again/table.md").read_text("utf-8")


def test_names_stay_text_everywhere():
    runs = [{"name": name, "faults": ["loss"]} for name in NASTY]
    scenario = {"name": NASTY[0], "rounds": 5, "problem": {"features": 2}, "run": runs}
    Path("s.toml").write_text(tomli_w.dumps(scenario), "utf-8")
    shown = command("s.toml", "--out", "out").out
    assert all(f"{name}: " in shown for name in NASTY)
    assert (
        command("report", "out", "--format", "svg", "--format", "md", "--format", "tex").status == 0
    )
    assert sorted(path.name for path in Path().iterdir()) == ["out", "s.toml"]

    def text(name):
        return Path("out", name).read_text("utf-8")

    assert NASTY[0] not in text("report.html") + text("table.md") + text("convergence-round.svg")
    assert "\n'=1+1,0,0," in text("history.csv")
    assert r"\$x\_\textasciicircum{}\$ \& 100\%" in text("table.tex")
    assert ddps_sim.Results.load("out").history()["run"].unique().tolist() == ["ideal", *NASTY]


@pytest.mark.slow
def test_report_exports_every_figure_without_simulating():
    sweeps = [
        {"sweep": {"faults.0.rate": [0.1, 0.2]}},
        {
            "name": "map",
            "sweep": {"faults.0.rate": [0.1, 0.2], "algorithm.epsilon": np.arange(1, 7) / 20},
        },
    ]
    keys = {
        "problem": {"features": 2},
        "report": {"rates": True},
        "faults": ["loss"],
        "run": sweeps,
    }
    run(trials=6, **keys).save("out")
    before = Path("out/results.json").read_bytes()
    done = command("report", "out", "--format", "pdf")
    assert "map: median residual by ε" in done.out and "How sure" in done.out
    figures = {path.stem for path in Path("out").glob("*.pdf") if path.read_bytes()[:4] == b"%PDF"}
    assert figures == {"agents", "rates", "paths", "sweep-1", "sweep-2"} | {
        f"convergence-{axis}" for axis in ("round", "time", "messages", "bytes", "gradients")
    }
    assert Path("out/results.json").read_bytes() == before


@pytest.mark.slow
def test_figures_speak_in_words_and_leave_no_run_out_silently():
    run(
        rounds=20, run=[{"faults": ["loss"], "sweep": {"faults.0.rate": np.arange(1, 21) / 40}}]
    ).save("out")
    done = command("report", "out", "--format", "svg", "--format", "tex")
    assert "note:" in done.err and "--run" in done.err
    assert "faults.0.rate" not in Path("out/sweep-1.svg").read_text("utf-8")
    assert "loss rate" in Path("out/sweep-1.svg").read_text("utf-8")
    assert "\\caption{" in Path("out/table.tex").read_text("utf-8")


@pytest.mark.browser  # it needs the same tools
def test_a_notebook_shows_the_chart_and_prints_a_run_briefly():
    import nbformat
    from nbclient import NotebookClient

    first = "import ddps_sim\nresults = ddps_sim.run({'rounds': 50, 'faults': ['loss']})\nresults"
    cells = list(map(nbformat.v4.new_code_cell, [first, "results.plot()", "results.run(1)"]))
    notebook = NotebookClient(nbformat.v4.new_notebook(cells=cells), timeout=120).execute()
    whole, figure, one = (cell.outputs[-1].data for cell in notebook.cells)
    assert "data:image/png;base64," in whole["text/html"] and "image/png" in figure
    assert one["text/plain"].startswith("loss (") and len(one["text/plain"]) < 1000


@pytest.mark.slow
def test_a_plain_run_imports_no_optional_machinery():
    code = "import ddps_sim.cli, sys; ddps_sim.cli.main(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code, CASES / "four_agents.toml"], capture_output=True, check=True
    ).stdout.split()
    assert b"simpy" in loaded and not {
        b"matplotlib",
        b"pandas",
        b"cvxpy",
        b"plotly",
        b"joblib",
    } & set(loaded)


def test_a_scenario_from_a_graph_and_arrays():
    generator = np.random.default_rng(0)
    graph = nx.relabel_nodes(nx.cycle_graph(3, nx.DiGraph), dict(enumerate("abc")))
    problem = {
        "kind": "least-squares",
        "data": (generator.normal(size=(9, 2)), generator.normal(size=9)),
    }
    scenario = ddps_sim.Scenario(
        rounds=20, trials=2, network={"graph": graph}, problem=problem, faults=["loss"]
    )
    results = ddps_sim.run(scenario)
    assert results.estimates("loss").shape == (2, 3, 2) and results["setup"]["names"] == list("abc")
    table = results.table()
    assert table["run"].tolist() == ["ideal", "ideal", "loss", "loss"]
    assert table["residual"].tolist()[2:] == results.curve("loss")[:, -1].tolist()
    assert len(re.findall("<tr>", results._repr_html_())) == 3 and not list(Path().iterdir())


def test_a_sweep_s_figure_keeps_its_pairs_of_runs_together():
    sweep = {
        "faults.0.rate": [0.1, 0.2, 0.3, 0.4, 0.5],
        "protocol.recovery": ["none", "running-sum"],
    }
    results = run(run=[{"faults": ["loss"], "sweep": sweep}])
    names = [text.get_text() for text in results.plot().legends[0].get_texts()]
    rates = [name.split(",")[0] for name in names if "recovery" in name]
    assert len(rates) == 6 and rates[::2] == rates[1::2]


def test_a_stalled_run_is_marked_and_latex_tables_have_labels():
    drop = {"kind": "drop", "links": [[0, 1]], "rounds": [20]}
    results = run(faults=[drop], protocol={"mode": "sync"}, options={"out": "out"})
    assert "the run stalls" in [text.get_text() for text in results.plot().legends[0].get_texts()]
    shown = command("report", "out", "--format", "tex").out
    assert "S the run stalls" in shown and any(
        "S" in row for row in shown.split("\n") if "│" in row
    )
    assert r"\label{tab:how-close}" in Path("out/table.tex").read_text()


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("faults.0.rate", "burst loss rate"),
        ("faults.3.rate", "fault rate"),
        ("faults.first.rate", "fault rate"),
        ("protocol.step_correction", "step correction"),
        ("seed", "seed"),
    ],
)
def test_a_key_is_put_into_words(key, words):
    record = run(rounds=2, run=[{"faults": ["burst-loss"]}]).record
    assert labels.key_in_words(key, record.keys_of(record.runs[1])) == words


def test_each_label_of_the_terminal_s_chart_stands_under_its_tick():
    Path("long.toml").write_text("rounds = 400\nlook_ahead = 1\n[problem]\nfeatures = 2\n")
    lines = command("long.toml").out.splitlines()
    (at,) = [at for at, line in enumerate(lines) if "└" in line]
    ticks = [column for column, mark in enumerate(lines[at]) if mark == "┬"]
    assert ticks == [lines[at + 1].index(label) + len(label) // 2 for label in ("1", "10", "100")]
