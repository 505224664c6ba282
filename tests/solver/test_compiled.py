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
    kept = list(Path("__pycache__").rglob("*.nbc"))
    for path in kept:
        path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    assert kept and answer() == (35, True) and answer() == (35, False)


@pytest.mark.parametrize(
    "trouble",
    [
        "import os\ndef full(*_): raise OSError(28, '')\nos.replace = full",
        "import tempfile\ndef shut(**_): raise OSError(13, '')\ntempfile.TemporaryFile = shut",
        "import numba.core.caching as c\ndel c.Cache.cache_path, c.Cache.load_overload",
        "import numba\ndel numba.config.CACHE_DIR",
        "import ddps_sim.core.compiled as c\nc._UNCOUNTED['_gone'] = False",
    ],
    ids=["full disk", "no folder", "another cache", "no such setting", "no such option"],
)
def test_a_loop_runs_whatever_fails_in_the_cache_or_changes_in_numba(trouble):
    Path("loops.py").write_text(LOOPS.replace("compiled\n", "in_place\n"))
    Path("other.py").write_text(OTHER.format(1, 2).replace("compiled\n", "in_place\n"))
    assert answer(trouble)[0] == 21
