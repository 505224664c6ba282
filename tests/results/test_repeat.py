"""`ddps-sim DIR/results.json` runs a saved study again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, command, run

from ddps_sim.algorithms.setup import Setup


def saved_study():
    shutil.copytree(CASES, "study", ignore=lambda _, names: [n for n in names if "four" not in n])
    return json.loads(command("study/four_agents.toml", "--json", "--out", "out").out)


@pytest.mark.parametrize("folder", ["format_1", "format_1/0.2.0"])
def test_a_release_is_repeated_whatever_would_be_chosen_today(folder, monkeypatch):
    monkeypatch.setattr(Setup, "subgradient_step", lambda *_, **__: 0.123)
    monkeypatch.setattr(Setup, "safe_epsilon", lambda _: (0.0123, "another choice"))
    old = json.loads((CASES / folder / "results.json").read_text())
    done = command(CASES / folder / "results.json", "--json")
    assert "the same timeline and residual" in done.err
    for before, now in zip(old["runs"], json.loads(done.out)["runs"], strict=True):
        assert (before["name"], before["epsilon"]) == (now["name"], now["epsilon"])
        assert np.allclose(before["trials"][0]["x"], now["trials"][0]["x"], 0, 1e-9)


def test_a_changed_or_missing_file_is_named():
    saved_study()
    assert command("out").status == 0 and Path("reports/out-again/results.json").is_file()
    data = Path("study/four_agents.csv")
    data.write_text(data.read_text().replace("0.42", "0.43"))
    changed = command("out/results.json")
    assert changed.status == 2 and "four_agents.csv has changed" in changed.err
    data.unlink()
    missing = command("out/results.json")
    assert missing.status == 2 and "four_agents.csv, which this study read, is miss" in missing.err


def test_results_without_checksums_notice_a_change_afterwards():
    old = saved_study()
    del old["files"]
    Path("out/results.json").write_text(json.dumps(old))
    data = Path("study/four_agents.csv")
    data.write_text(data.read_text().replace("0.42", "0.93"))
    assert "four_agents.csv may have changed" in " ".join(command("out").err.split())


def test_arrays_from_python_cannot_be_repeated():
    run(problem={"data": (np.eye(12), np.arange(12) % 2)}, options={"out": "out"})
    done = command("out")
    assert done.status == 2 and "its arrays from Python" in done.err
