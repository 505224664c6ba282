"""Saving never replaces what is not ours, and never mixes old files with new."""

import errno
import os
import subprocess
from pathlib import Path

import filelock
import pytest
from helpers import CASES, command, process, program

from ddps_sim.study.execution import runner

FOUR = CASES / "four_agents.toml"


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["results.json", "history.csv", "report.html"])
def test_a_file_that_is_not_ours_is_kept(name):
    Path(name).write_text("my notes on ddps-sim")
    done = command(FOUR, "--out", ".")
    assert done.status == 2 and f"{name} would be replaced" in done.err
    assert contents() == {Path(name): b"my notes on ddps-sim"}


@pytest.mark.slow
def test_exports_replace_their_own_files_only():
    command(FOUR, "--out", ".", "--set", "look_ahead=1")
    every_kind = [
        word for kind in ("md", "tex", "pdf", "svg", "png") for word in ("--format", kind)
    ]
    assert command("report", ".", *every_kind).status == 0
    assert command("report", ".", "--format", "md", "--format", "svg").status == 0
    Path("table.md").write_text("| mine |")
    before = contents()
    assert command("report", ".", "--format", "md").status == 2 and contents() == before


def test_an_input_is_kept_even_if_we_wrote_it():
    command(FOUR, "--out", ".")
    Path("s.toml").write_text('[problem]\nkind = "least-squares"\ndata = "history.csv"\n')
    Path("history.csv").write_text(
        "run,trial,round,time,messages,residual,gap,consensus,lost_mass\n"
        + "".join(",".join(str(k**power % 7) for power in range(9)) + "\n" for k in range(20))
    )
    before = contents()
    done = command("s.toml", "--out", ".")
    assert done.status == 2 and "which this study uses" in done.err and contents() == before
    assert command(FOUR, "--out", "new", "--trace", "new/results.json").status == 2


@pytest.mark.parametrize("failure", [OSError(5, "Input/output error"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing_move", range(6))
def test_the_saved_files_change_together_or_not_at_all(monkeypatch, failure, failing_move):
    command(FOUR, "--out", "out", "--set", "rounds=5")
    before, moves, replace = contents("out"), [], os.replace

    def failing(source, target):
        if Path(target).parent.name == "out":
            moves.append(target)
            if len(moves) == failing_move + 1:
                raise failure
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    done = command(FOUR, "--out", "out")
    assert done.status and "--resume" in done.err
    assert {p: held for p, held in contents("out").items() if p.parent.name == "out"} == before


@pytest.mark.parametrize(("finished", "options"), [(0, ()), (2, ("--trace", "t.jsonl"))])
def test_resuming_is_advised_only_when_it_would_work(monkeypatch, finished, options):
    begun, run_batch = [], runner.run_batch

    def interrupted(*arguments):
        if len(begun) == finished:
            raise KeyboardInterrupt
        begun.append(arguments)
        return run_batch(*arguments)

    monkeypatch.setattr(runner, "run_batch", interrupted)
    done = command(FOUR, *options)
    assert done.status == 130 and "--resume" not in done.err and "are saved" not in done.err


@pytest.mark.slow
def test_resuming_notices_a_module_that_a_plugin_imports():
    Path("deep.py").write_text("RATE = 0.5\n")
    Path("settings.py").write_text("from deep import RATE\n")
    Path("mine.py").write_text(
        "from settings import RATE\nfrom ddps_sim.faults.losses import Loss\n"
        'class Mine(Loss):\n    kind = "mine"\n'
        "    hidden = property(lambda _: RATE)\n"
    )
    Path("s.toml").write_text('rounds = 5\nfaults = ["mine"]\n')
    words = "s.toml", "--plugin", "mine.py", "--resume"
    assert process(*words).returncode == process(*words).returncode == 0
    Path("deep.py").write_text("RATE = 0.25\n")
    done = process(*words)
    assert done.returncode == 2 and b"has changed" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("words", [["list"], ["schema"]])
def test_a_closed_pipe_is_no_failure(words):
    child = subprocess.Popen(program(*words), stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    child.stdout.close()
    assert not child.stderr.read() and child.wait() == 0


def test_saving_works_with_no_flushing_and_no_locks(monkeypatch):
    def refusing(number):
        def refuse(*_, **__):
            raise OSError(number, os.strerror(number))

        return refuse

    monkeypatch.setattr(os, "fsync", refusing(errno.EINVAL))
    monkeypatch.setattr(filelock.FileLock, "acquire", refusing(errno.ENOLCK))
    assert command(FOUR, "--out", "out").status == 0
    assert len(list(Path("out").iterdir())) == 3


def test_what_a_killed_save_left_is_cleared_by_the_next():
    Path("out").mkdir()
    for name in (".report.html.77.new", ".results.json.78.old", ".notes.79.old"):
        Path("out", name).write_text("half")
    command(FOUR, "--out", "out")
    assert [path.name for path in Path("out").glob(".*")] == [".notes.79.old"]
