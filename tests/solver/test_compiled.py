"""Compiled loops are kept on the disk, and never outlive the code that went into them."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
LOOPS = """
from ddps_sim.core.compiled import compiled
from other import HELD, twice

@compiled
def total(x):
    return twice(x) + HELD
"""
OTHER = """
from ddps_sim.core.compiled import compiled
HELD = {}

@compiled
def twice(x):
    return {} * x
"""


def answer(prelude=""):
    code = f"{prelude}\nimport loops; print(loops.total(10))"
    done = subprocess.run([sys.executable, "-Bc", code], capture_output=True, text=True, check=True)
    return int(done.stdout), "Compiling" in done.stderr


def test_a_change_in_another_file_or_a_damaged_cache_is_compiled_again():
    Path("loops.py").write_text(LOOPS)
    for held, factor, expected in (
        (1, 2, (21, True)),
        (1, 2, (21, False)),
        (5, 2, (25, True)),
        (5, 3, (35, True)),
    ):
        Path("other.py").write_text(OTHER.format(held, factor))
        assert answer() == expected
    kept = list(Path("__pycache__").glob("*.nbc"))
    for path in kept:
        path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    assert kept and answer() == (35, True) and answer() == (35, False)
    for path in kept:
        path.unlink()
    full_disk = (
        "import pathlib\ndef full(*_): raise OSError(28, '')\npathlib.Path.write_bytes = full"
    )
    assert answer(full_disk) == (35, True)
