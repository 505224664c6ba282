"""The built package, installed outside the checkout. Run with `make test-all`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

pytestmark = pytest.mark.package


def call(*words, **options):
    return subprocess.run(list(map(str, words)), capture_output=True, check=True, **options).stdout


def source():
    parts = ("ddps_sim", "scenarios")
    for name in parts:
        shutil.copytree(ROOT / name, f"source/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    return Path("source").resolve()


def wheel():
    call(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", source())
    return next(Path("dist").glob("*.whl"))


def git_url():
    git = ("git", "-C", source(), "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for words in (("init",), ("add", "."), ("commit", "-m", "Test")):
        call(*git, *words)
    return f"git+{git[2].as_uri()}"


@pytest.mark.parametrize("origin", [wheel, git_url])
def test_an_installed_copy_writes_an_example_and_runs_it(origin):
    # Its dependencies come from this environment, and the package itself from the new folder.
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", "site", origin())
    site = Path("site").resolve()
    script = shutil.which(
        "ddps-sim", path=os.pathsep.join([str(site / "bin"), str(site / "Scripts")])
    )
    # Compiling a new copy would take most of the time, and test_costs.py covers that.
    outside = {"env": os.environ | {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"}}
    home = call(sys.executable, "-c", "import ddps_sim; print(ddps_sim.__file__)", **outside)
    assert Path(home.decode().strip()).is_relative_to(site)

    call(script, "example", "lossy", **outside)
    short = "--set", "rounds=20", "--set", "look_ahead=1", "--set", "problem.features=3"
    results = json.loads(call(script, "lossy.toml", "--json", *short, **outside))
    assert len(results["runs"]) == 4 and Path("reports/lossy/report.html").stat().st_size > 1e6
    assert b"lab6_own_fault" in call(script, "example", **outside)
