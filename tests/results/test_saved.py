"""Saved results open whole, and damaged ones are refused."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, command

import ddps_sim

STORED = (CASES / "format_1" / "results.json").read_text()


def damaged(path, value):
    data = node = json.loads(STORED)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    shutil.copytree(CASES / "format_1", "out", dirs_exist_ok=True)
    Path("out/results.json").write_text(json.dumps(data))
    return command("report", "out", "--format", "md")


def places(node, path=()):
    keys = node if isinstance(node, dict) else [0] if node and isinstance(node, list) else []
    for key in keys:
        yield (*path, key)
        yield from places(node[key], (*path, key))


@pytest.mark.parametrize("release", ["", "0.2.0", "0.3.0"])
def test_format_1_loads_as_the_same_mapping_and_is_drawn(release):
    folder = CASES / "format_1" / release
    results = ddps_sim.Results.load(folder)
    assert dict(results) == json.loads((folder / "results.json").read_text())
    assert results.curve(1)[0, -1] == pytest.approx(results.run(1)["trials"][0]["residual"])
    assert command("report", folder, "--format", "md", "--out", "out").status == 0


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("scenario", "name"), None),
        (("scenario", "tolerance"), "small"),
        (("runs", 1, "name"), None),
        (("runs", 1, "trials"), []),
        (("runs", 1, "curves", "gap", "median"), [1.0]),
        (("runs", 1, "rate", "best_gap"), [1.0]),
    ],
)
def test_damage_is_named(path, value):
    done = damaged(path, value)
    assert done.status == 2 and "it is damaged" in done.err
    assert f"results.json: {'.'.join(map(str, path[:2]))}" in done.err


@pytest.mark.slow
def test_no_damage_gives_a_traceback():
    generator, values = np.random.default_rng(0), [None, "word", [], {}, -1]
    for path in places(json.loads(STORED)):
        assert damaged(path, values[generator.integers(5)]).status in (0, 2), path


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("results.json", STORED[:-20], "it is not JSON"),
        ("results.json", "[" * 100_000, "it is not JSON"),
        ("results.json", "[]", "not the results of a study"),
        ("results.json", '{"format": 1, "runs": []}', "not the results of a study"),
        ("results.json", '{"format": 2, "scenario": {}, "runs": []}', "format 2 is not known"),
        ("history.csv", "run,trial,round\nideal,0,1\n", "does not match results.json"),
        ("history.csv", "run,trial\nideal,0\n", "does not match results.json"),
        ("history.csv", "run,trial,round\nideal,0,x\n", "does not match results.json"),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_that_is_something_else_is_refused(file, text, words):
    shutil.copytree(CASES / "format_1", "out")
    Path("out", file).write_text(text)
    with pytest.raises(ddps_sim.InputError, match=words):
        ddps_sim.Results.load("out").history()
