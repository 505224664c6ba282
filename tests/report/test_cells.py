"""The small pieces that tables and sentences are made of."""

import io
import math

import pytest
from rich.console import Console

from ddps_sim.report import labels, tables
from ddps_sim.report.terminal.screen import Screen


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (None, "overflow"),
        (math.inf, "overflow"),
        (math.nan, "overflow"),
        (0.0, "0"),
        (0.5, "0.500"),
        (-123.4, "-123"),
        (1.26e-7, "1.3e-7"),
        (1e5, "1.0e5"),
    ],
)
def test_a_number(value, shown):
    assert tables.number(value) == shown


def test_a_long_name_keeps_both_its_ends():
    assert labels.shortened("abcdefghijkl", 12) == "abcdefghijkl"
    assert labels.shortened("abcdefghijklm", 12) == "abcd...ijklm"
    assert labels.shortened("everyone waits for the slow station", 26) == "everyone...slow station"


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("utf-8", "ε ≤ é ő 中 "), ("latin-1", "epsilon <= é o ? "), ("ascii", "epsilon <= e o ? ")],
)
def test_a_terminal_is_given_only_the_letters_that_it_has(encoding, shown):
    screen = Screen(Console(file=io.TextIOWrapper(io.BytesIO(), encoding)))
    assert screen.safe("ε ≤ é ő 中\x1b") == shown
