"""Measures the speed targets side by side, as Markdown. Run it with `make bench`."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import peers
from threadpoolctl import threadpool_limits

import ddps_sim

TURNS = 5
SCENARIO = """
[network]
topology = "random"

[[run]]
faults = [{ kind = "loss", rate = 0.1 }]
"""
SWEEP = SCENARIO + f'sweep = {{ "faults.0.rate" = {[step / 20 for step in range(1, 16)]} }}\n'


def time_ours(engine: str, agents: int, rounds: int, trials: int = 1, **protocol: str) -> float:
    """Seconds for one trial of the lossy run: timeline, arithmetic, history and fingerprint."""
    scenario = {
        "rounds": rounds,
        "trials": trials,
        "network": {"topology": "random", "agents": agents},
        "run": [{"faults": [{"kind": "loss", "rate": peers.LOSS}], "protocol": protocol}],
    }
    lossy = ddps_sim.run(scenario, engine=engine)["runs"][1]
    return sum(trial["wall_time"] for trial in lossy["trials"]) / trials


def side_by_side(agents: int, rounds: int) -> dict[str, np.ndarray]:
    """Rounds a second in each turn. Taking turns evens out a machine whose speed drifts."""
    contenders: dict[str, Callable[[int, int], float]] = {
        "tvopt": peers.time_tvopt,
        "bare NumPy loop": peers.time_numpy,
        "SimPy engine": partial(time_ours, "simpy"),
        "array engine": partial(time_ours, "array"),
        "array engine, running sums": partial(time_ours, "array", recovery="running-sum"),
    }
    if agents == 10:
        contenders["array engine, 32 trials"] = partial(time_ours, "array", trials=32)
    turns = [
        {name: timed(agents, rounds) for name, timed in contenders.items()} for _ in range(TURNS)
    ]
    return {name: rounds / np.array([turn[name] for turn in turns]) for name in contenders}


def command(scenario: str, *options: str, **settings: int) -> tuple[float, float, dict]:
    """The seconds, peak megabytes and results of a whole command in a fresh process."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench.toml")
        path.write_text(scenario)
        words = [sys.executable, "-m", "ddps_sim", str(path), "--out", folder, *options]
        words += [f"--set={key.replace('_', '.')}={value}" for key, value in settings.items()]
        began = time.perf_counter()
        child = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            raise SystemExit(f"{' '.join(words)} failed")
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return seconds, megabytes, json.loads(Path(folder, "results.json").read_text())


def row(what: str, figure: str, target: str, met: bool) -> None:
    print(f"| {what} | {figure} | {target} | {'met' if met else '**missed**'} |", flush=True)


def scaling() -> None:
    for engine in ("simpy", "array"):
        short, long = (
            command(SCENARIO, "--engine", engine, network_agents=100, rounds=rounds)
            for rounds in (2000, 20_000)
        )
        took = [run[2]["runs"][1]["trials"][0]["wall_time"] for run in (short, long)]
        slower, larger = took[1] / took[0], long[1] / short[1]
        figure = f"{slower:.1f}× the time, {larger:.2f}× the memory"
        row(f"10× the rounds, {engine}", figure, "11×, 1.2×", slower <= 11 and larger <= 1.2)
    seconds, megabytes, _ = command(SCENARIO, network_agents=10_000, rounds=200)
    figure = f"{seconds:.0f} s, {megabytes / 1e3:.2f} GB"
    row("10,000 agents, 200 rounds, automatic ε", figure, "2 GB", megabytes < 2000)
    one, two = (command(SWEEP, "--jobs", jobs, trials=32, rounds=10_000)[0] for jobs in "12")
    figure = f"{one / two:.2f}× ({one:.0f} s to {two:.0f} s)"
    row("`--jobs 2` on a sweep of 512 trials", figure, "1.7×", one / two >= 1.7)


def main() -> None:
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    with threadpool_limits(1):
        speeds = {
            n: side_by_side(n, rounds) for n, rounds in ((10, 10_000), (100, 4000), (1000, 600))
        }
    print("| rounds a second | 10 agents | 100 agents | 1,000 agents |\n|---|---:|---:|---:|")
    for name in speeds[10]:
        cells = (f"{np.median(own[name]):,.0f}" if name in own else "" for own in speeds.values())
        print(f"| {name} | {' | '.join(cells)} |")

    print("\n| what | measured | target | |\n|---|---|---|---|")
    for name, agents, target in (
        ("SimPy engine", 10, 1),
        ("SimPy engine", 100, 1),
        ("array engine, 32 trials", 10, 5),
        ("array engine", 100, 5),
    ):
        ratios = speeds[agents][name] / speeds[agents]["tvopt"]
        figure = f"{np.median(ratios):.2f}× tvopt ({ratios.min():.2f} to {ratios.max():.2f})"
        row(f"{name}, {agents} agents", figure, f"{target}×", np.median(ratios) >= target)
    for name in ("SimPy engine", "array engine"):
        ratio = np.median(speeds[100][name]) / np.median(speeds[1000][name])
        row(f"10× the agents, {name}", f"{ratio:.1f}× the time", "14×", ratio <= 14)
    scaling()


if __name__ == "__main__":
    main()
