"""Measures the simulator's speed and memory, as Markdown. Run it with `make bench`."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import faults
import numpy as np
import peers
import tomli_w
from threadpoolctl import threadpool_limits

import ddps_sim
from ddps_sim.study.study import Study

TURNS = 5
LOSS = {"kind": "loss", "rate": peers.LOSS}
SHAPES = (  # trials, agents, features and rounds
    (1, 10, 3, 20_000),
    (1, 10, 100, 20_000),
    (32, 10, 2, 4000),
    (32, 10, 100, 1500),
    (1, 100, 100, 4000),
)


def lossy(agents: int, rounds: int, topology: str = "random", **keys: object) -> dict:
    network = {"topology": topology, "agents": agents}
    runs = [{"faults": [LOSS]}]
    return {"rounds": rounds, "look_ahead": 1, "network": network, "run": runs, **keys}


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def command(scenario: dict) -> tuple[float, float]:
    """The seconds and peak gigabytes of a whole command in a fresh process."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench.toml")
        path.write_text(tomli_w.dumps(scenario))
        words = [sys.executable, "-m", "ddps_sim", str(path), "--out", folder]
        began = time.perf_counter()
        child = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"This failed:\n{path.read_text()}")
    return time.perf_counter() - began, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def row(what: str, figure: str) -> None:
    print(f"| {what} | {figure} |", flush=True)


def every_fault() -> None:
    """Processor time, for each message of the faulty run. Plain loss is timed before each."""

    def cost(name: str) -> float:
        began = time.process_time()
        trials = ddps_sim.run(faults.study(name)).run(1)["trials"]
        return (time.process_time() - began) / sum(trial["messages"]["sent"] for trial in trials)

    for name in faults.RUNS:
        ddps_sim.run(faults.study(name) | {"rounds": 5})
    plain, *others = faults.RUNS
    turns = {name: np.array([(cost(plain), cost(name)) for _ in range(3)]) for name in others}
    row(plain, f"{1e6 * np.median([each[:, 0] for each in turns.values()]):.2f} µs a message")
    for name, each in turns.items():
        ratio, own = np.median(each[:, 1] / each[:, 0]), np.median(each[:, 1])
        row(name, f"{ratio:.2f}× plain loss; {1e6 * own:.2f} µs a message")


def sparse_data() -> None:
    generator, (rows, features, entries) = np.random.default_rng(0), (20_000, 47_000, 75)
    with tempfile.TemporaryDirectory() as folder:
        model, lines = generator.standard_normal(features), []
        for _ in range(rows):
            columns = np.sort(generator.choice(features, entries, replace=False))
            values = generator.random(entries) / 5
            pairs = " ".join(f"{c + 1}:{v:.4f}" for c, v in zip(columns, values, strict=True))
            lines.append(f"{np.sign(values @ model[columns]):.0f} {pairs}")
        (file := Path(folder, "text.svm")).write_text("\n".join(lines))
        seconds, size = command(lossy(10, 200, problem={"data": str(file)}))
    row("20,000 sparse rows of 47,000 features, 200 rounds", f"{size:.2f} GB; {seconds:.0f} s")


def against_tvopt() -> None:
    """Taking turns evens out a machine whose speed drifts."""
    for what, engine, agents, trials, features, rounds in (
        ("array engine, 32 trials of 10 agents", "array", 10, 32, 100, 4000),
        ("array engine, 100 agents", "array", 100, 1, 100, 4000),
        ("array engine, 1,000 agents", "array", 1000, 1, 100, 1000),
        ("array engine, 32 trials of 10, 2 features", "array", 10, 32, 2, 4000),
        ("SimPy engine, 10 agents", "simpy", 10, 1, 100, 4000),
        ("SimPy engine, 100 agents", "simpy", 100, 1, 100, 1000),
    ):
        scenario = lossy(agents, rounds, trials=trials, problem={"features": features})
        ours = partial(ddps_sim.run, scenario, engine=engine)
        ddps_sim.run(scenario | {"rounds": 5}, engine=engine)
        theirs = min(rounds, 60_000 // agents)
        turns = np.array(
            [
                (
                    timed(ours) / rounds / (trials + 1),  # the ideal's trials are one and the same
                    peers.time_tvopt(agents, theirs, features) / theirs,
                )
                for _ in range(TURNS)
            ]
        )
        low, ratio, high = np.quantile(turns[:, 1] / turns[:, 0], [0, 0.5, 1])
        speed = f"{1 / np.median(turns[:, 0]):,.0f} rounds a second"
        figure = f"{ratio:.3g}× tvopt ({low:.3g} to {high:.3g}); {speed}"
        row(what, figure)


def against_jax(release: Path | None = None) -> None:
    """Each contender is warm, and they take turns on one core."""
    import in_jax  # only here, since JAX starts threads as it is imported

    timers = {"JAX": in_jax.timer}
    if release:
        timers[release.name] = partial(timer_of_another_version, release)
    for trials, agents, features, rounds in SHAPES:
        scenario = lossy(agents, rounds, trials=trials, problem={"features": features})
        ours = partial(timed, partial(ddps_sim.run, scenario, engine="array"))
        contenders = [ours, *(timer(scenario) for timer in timers.values())]
        turns = np.array([[each() for each in contenders] for _ in range(1 + 2 * TURNS)])[1:]
        figures = [f"{np.median(turns[:, 0]):.2f} s"]
        for name, seconds in zip(timers, turns.T[1:], strict=True):
            low, ratio, high = np.quantile(seconds / turns[:, 0], [0, 0.5, 1])
            figures.append(f"{ratio:.2f}× {name} ({low:.2f} to {high:.2f})")
        row(f"{trials} × {agents} × {features} × {rounds:,}", "; ".join(figures))


def timer_of_another_version(checkout: Path, scenario: dict) -> Callable[[], float]:
    """It lives in a process of its own, which runs the scenario once for each line it is sent."""
    script = (
        "import sys, time, ddps_sim\n"
        "for _ in sys.stdin:\n"
        "    began = time.perf_counter()\n"
        f"    ddps_sim.run({scenario!r}, engine='array')\n"
        "    print(time.perf_counter() - began, flush=True)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    child = subprocess.Popen([sys.executable, "-c", script], cwd=checkout, **pipes)

    def seconds() -> float:
        print(file=child.stdin, flush=True)
        return float(child.stdout.readline())

    return seconds


def whole_commands() -> None:
    for topology in ("random", "grid"):
        scenario = lossy(4000, 200, topology)
        turns = [(command(scenario)[0], peers.time_numpy(4000, 2 * 200)) for _ in range(3)]
        ratio = np.median([ours / bare for ours, bare in turns])
        figure = f"{ratio:.2f}× a bare NumPy loop; {np.median(turns, axis=0)[0]:.1f} s"
        row(f"the command, 4,000 agents, 200 rounds, {topology}", figure)


def training() -> None:
    """The whole run has the automatic step, and so the test runs that choose it."""
    from sklearn.datasets import load_digits

    rows, labels = load_digits(return_X_y=True)
    problem = {"kind": "mlp", "data": (rows / 16, labels), "split": "dirichlet", "holdout": 0.2}
    scenario = {"problem": problem, "network": {"agents": 8}, "look_ahead": 1}
    dealt = Study(ddps_sim.Scenario(**scenario)).instance.objective
    accuracy = ddps_sim.run(scenario).curve(0, "held-out-accuracy")[0, -1]
    ours = partial(timed, partial(ddps_sim.run, scenario))
    bare = partial(peers.time_training, dealt.rows, dealt.labels, dealt.present, 2000)
    turns = np.array([(ours(), bare()) for _ in range(TURNS)])
    low, ratio, high = np.quantile(turns[:, 0] / turns[:, 1], [0, 0.5, 1])
    figure = f"{ratio:.2f}× the time of a bare NumPy loop ({low:.2f} to {high:.2f})"
    row(f"`mlp` on the digits, 8 agents, 2,000 rounds, to {accuracy:.1%}", figure)


def memory() -> None:
    dense = lossy(60, 200, "complete", trials=64) | {"run": [{"faults": [LOSS, "jitter"]}]}
    wide = {"kind": "mlp", "hidden": [128], "features": 784, "classes": 10, "samples": 1600}
    for what, scenario in (
        ("`mlp` with 101,770 parameters on 16 agents, 300 rounds", lossy(16, 300, problem=wide)),
        ("64 trials on a complete graph of 60, loss and jitter, 200 rounds", dense),
        (
            "100,000 agents, 10 features, 100 rounds",
            lossy(100_000, 100, problem={"features": 10}),
        ),
    ):
        seconds, size = command(scenario)
        row(what, f"{size:.2f} GB; {seconds:.0f} s")


def small_run() -> None:
    work = partial(ddps_sim.run, lossy(6, 500, problem={"features": 2}))
    seconds = np.median([timed(work) for _ in range(15)])
    row("a warm `run()` of 6 agents, 2 features, 500 rounds", f"{seconds:.3f} s")


def running_on() -> None:
    """What the verdicts cost by default, beside the same study judged on its own rounds."""
    scenarios = Path(__file__).parent.parent / "scenarios"
    for what, scenario in (
        ("the demo", tomllib.loads((scenarios / "lossy.toml").read_text())),
        ("`loss_sweep.toml`", tomllib.loads((scenarios / "loss_sweep.toml").read_text())),
        ("4,000 agents", lossy(4000, 200)),
    ):
        turns = np.array(
            [[command(scenario | {"look_ahead": n})[0] for n in ("auto", 1)] for _ in range(3)]
        )
        ratio, seconds = np.median(turns[:, 0] / turns[:, 1]), np.median(turns[:, 0])
        row(f"the default `look_ahead`, {what}", f"{ratio:.2f}× `look_ahead = 1`; {seconds:.1f} s")


def main() -> None:
    races = every_fault, against_tvopt, small_run, whole_commands, training
    parts = {f.__name__: f for f in (*races, running_on, memory, sparse_data, against_jax)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--release", type=Path, help="a checkout, to time beside JAX")
    options = parser.parse_args()
    parts["against_jax"] = partial(against_jax, options.release)
    warnings.simplefilter("ignore")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    print("| what | measured |\n|---|---|")
    with threadpool_limits(1):
        for name in options.only or parts:
            parts[name]()


if __name__ == "__main__":
    main()
