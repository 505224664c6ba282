"""Likely slips get help that fits them."""

from pathlib import Path

import pytest
from helpers import command


@pytest.mark.parametrize(
    ("words", "status", "help"),
    [
        (["s.toml", "--set", 'faults=["delay"]'], 0, "every run"),
        (["s.toml", "--set", "run.0.faults.0.agents=[10]"], 2, "numbered 0 to 9"),
        (["s.toml", "--rounds", "100"], 2, "--set rounds=100"),
        (["lossy"], 2, "ddps-sim example lossy"),
        (["s.toml", "--set", "run.0.faults.0.kind=packet-loss"], 2, 'Did you mean "loss"?'),
        (["s.toml", "--set", "name=" + "[" * 3000 + "]" * 3000], 2, "nested too deeply"),
        (["s.toml", "--set", "name=" + "[" * 400 + "]" * 400], 2, "name"),
    ],
    ids=range(7),
)
def test_a_slip(words, status, help):
    Path("s.toml").write_text('rounds = 5\n[[run]]\nfaults = [{ kind = "loss" }]\n')
    done = command(*words)
    assert done.status == status and help in " ".join(done.err.split())
