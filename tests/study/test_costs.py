"""What a study costs in memory, and in work that it need not do."""

import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, run, study

from ddps_sim.study.execution.batch import run_batch
from ddps_sim.study.execution.batching import cut_into_batches
from ddps_sim.study.execution.options import Options
from ddps_sim.study.execution.workers import pack

DENSE = {"network": {"topology": "complete", "agents": 60}, "trials": 64}
LARGE = {"network": {"topology": "random", "agents": 1500}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        DENSE | {"faults": ["loss", "jitter"]},
        DENSE | {"faults": ["loss"], "protocol": {"recovery": "running-sum"}},
        LARGE | {"faults": ["loss"]},
        LARGE | {"faults": ["loss", "bandwidth"], "problem": {"features": 5}},
        LARGE | {"faults": ["delay"], "protocol": {"period": "6ms", "late": "use"}},
    ],
)
def test_the_memory_estimate_is_within_a_factor_of_two(keys):
    run(faults=["loss"])  # so that no import is counted
    tracemalloc.start()
    try:
        planned = study(**{"rounds": 40, "problem": {}, "algorithm": {"epsilon": 0.01}} | keys)
        run_batch(next(batch for batch in planned.batches if batch.run == 1))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.5 < planned.plans[1].memory / peak < 2


def test_a_task_carries_its_data_once():
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(5000, 20))
    batch = study(problem={"kind": "least-squares", "data": (rows, rows[:, 0])}).batches[0]
    assert rows.nbytes < len(pack(batch)) < 1.3 * rows.nbytes


def test_a_large_plain_scenario_takes_the_array_engine_and_says_so():
    large = run(rounds=5, network={"agents": 300}, problem={"features": 2}).run(0)
    assert large["engine"] == "array" and "array engine" in " ".join(large["choices"])
    assert run(rounds=5).run(0)["engine"] == "simpy"


@pytest.mark.slow
def test_compiled_code_is_kept_though_the_package_cannot_be_written_to():
    shutil.copytree(ROOT / "ddps_sim", "ddps_sim", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in Path("ddps_sim").glob("*/"):
        (folder / "__pycache__").touch()  # which stops even root from making that folder
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env["XDG_CACHE_HOME"] = env["HOME"] = str(Path("cache").resolve())
    words = [sys.executable, "-c", "import ddps_sim; ddps_sim.run({'rounds': 5})"]
    first, second = (subprocess.run(words, env=env, capture_output=True, check=True) for _ in "12")
    assert b"Compiling" in first.stderr and not second.stderr


def test_samples_of_large_estimates_do_not_pile_up():
    problem = {"kind": "consensus", "features": 20_000}
    keys = {"problem": problem, "network": {"agents": 4}, "algorithm": "dps", "rounds": 60}
    (batch,) = cut_into_batches(study(**keys).plans, Options(), details=False)
    batch()  # so that nothing is compiled or imported while it is measured
    tracemalloc.start()
    batch()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 40 * batch.task.start.nbytes
