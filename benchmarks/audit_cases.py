"""Seeded runs over every topology, problem, algorithm, fault and protocol."""

import random

import numpy as np

import ddps_sim
from ddps_sim.algorithms.ddps import DDPS
from ddps_sim.study.study import Study

TOPOLOGIES = "paper ring line star complete grid torus exponential geometric random"
PROBLEMS = "logistic least-squares hinge absolute softmax quadratic geometric-median consensus"
PROBLEMS += " mlp wells tracking"
RIVALS = "dps subgradient-push wbsd push-pull dextra push-diging frost extra nesterov admm"
RIVALS += " trimmed-mean choco clipped dual-averaging dagp exact-diffusion push-saga"
DECOYS = [{"kind": "noise", "std": 1e-12}, {"kind": "quantize", "step": 1e-12}]


class Clipped(DDPS):
    """A rule that is not linear: each agent's step is cut to a greatest length."""

    kind = "clipped"

    def update(self, state: dict, mixed: dict, local: ddps_sim.Local) -> dict:
        blend = mixed["x"] + self.epsilon * state["y"]
        moved = blend - local.step * np.clip(local.gradient(state["x"]), -1, 1)
        return {"x": local.project(moved), "y": state["x"] - blend + mixed["y"]}


class Saturate(ddps_sim.PayloadFault):
    """A fault that is not linear: large numbers arrive a little too small."""

    kind = "saturate"

    def distort_all(self, payloads: ddps_sim.Payloads) -> np.ndarray:
        return 20 * np.tanh(payloads.values / 20)


class Wells(ddps_sim.FunctionProblem):
    """A problem that is not convex: each coordinate has a minimum near −1, and one near +1."""

    kind = "wells"
    vectorised = True

    def agent_data(self, agents: int, generator: np.random.Generator) -> np.ndarray:
        return generator.normal(0, 0.5, (agents, self.features))

    def evaluate(self, x: np.ndarray, tilt: np.ndarray) -> tuple:
        return ((x**2 - 1) ** 2 / 4 + tilt * x).sum(axis=-1), x**3 - x + tilt


PLUGINS = [Clipped, Saturate, Wells]


def draw_fault(rng: random.Random) -> dict:
    pick, rate = rng.choice, rng.choice([0.1, 0.2, 0.4])
    where = pick([{}, {}, {"links": "50%"}, {"agents": [1]}])
    return pick(
        [
            {"kind": "loss", "rate": rate, **where},
            {"kind": "loss", "rate": rate, **pick([{"start": "3s"}, {"end": "1s"}])},
            {"kind": "burst-loss", "rate": rate, "burst": pick([3, 10]), **where},
            {"kind": "drop", "rounds": [5, 50]},
            {"kind": "outage", "down": "30ms", "up": "90ms", "agents": [1]},
            {"kind": "partition", "agents": [0, 1], "start": "0.3s", "end": "0.8s"},
            {"kind": "switching", "up": pick([0.5, 0.8])},
            {"kind": "switching", "up": pick([0.3, 0.5]), "every": pick([5, 20])},
            {"kind": "switching", **pick([{"schedule": "one-peer"}, {"both_ways": True}])},
            {"kind": pick(["loss", "burst-loss"]), "rate": rate, "both_ways": True},
            {"kind": "duplicate", "rate": rate / 2, **where},
            {"kind": "delay", "time": pick(["3ms", "15ms"]), **where},
            {"kind": "jitter", "time": pick(["4ms", "20ms"]), **where},
            {"kind": "bandwidth", "rate": pick(["200kbit/s", "1Mbit/s"])},
            {"kind": "straggler", "agents": [2], "factor": pick([3, 10])},
            {"kind": "crash", "agents": [1], "start": "0.5s", **pick([{}, {"end": "1s"}])},
            {"kind": "churn", "agents": [1], "up": "300ms", "down": "50ms"},
            {"kind": "crash", "agents": [1], "start": "1s", "end": "2s", "state": "forget"},
            {"kind": "churn", "agents": [1], "up": "20s", "down": "1s", "state": "forget"},
            {"kind": "loss", "rate": pick([0.001, 0.02]), **where},
            {"kind": "noise", "std": pick([0.003, 0.0001])},
            {"kind": "quantize", "step": pick([0.03, 0.001])},
            {"kind": "saturate"},
            {"kind": "corrupt", "rate": 0.002},
            {"kind": "byzantine", "agents": [0], "attack": pick(["constant", "sign-flip"])},
            {"kind": "byzantine", "agents": [0], "attack": pick(["alie", "ipm"])},
        ]
    )


def draw_weights(rng: random.Random, agents: int) -> dict:
    """A ring with some chords, whose weights are given."""
    linked = np.roll(np.eye(agents), 1, axis=0) + np.eye(agents)
    for _ in range(agents):
        linked[rng.randrange(agents), rng.randrange(agents)] = 1
    pull, push = (linked * [[rng.uniform(0.2, 1) for _ in row] for row in linked] for _ in "AB")
    edges = [[int(j), int(i)] for i, j in np.argwhere(linked) if i != j]
    weights = {"pull": pull / pull.sum(axis=1)[:, None], "push": push / push.sum(axis=0)}
    return {"edges": edges, "weights": {name: table.tolist() for name, table in weights.items()}}


def draw_problem(rng: random.Random) -> dict:
    kind = rng.choice(PROBLEMS.split())
    if kind == "tracking":
        return {"kind": kind, "cycle": rng.choice(["2s", "5s", "20s"])}
    problem = {"kind": kind, "features": rng.randint(3, 8)}
    if kind == "mlp":
        return problem | {"hidden": [3], "l2": rng.choice([0, 0.3])}
    if kind == "wells":
        return problem | {"convex": False, "constraint": rng.choice(["none", "ball"])}
    return problem


def draw_scenario(rng: random.Random) -> dict:
    pick, topology = rng.choice, rng.choice(TOPOLOGIES.split())
    (least, most), *_ = rng.choices([(5, 10), (20, 60), (100, 200)], [90, 7, 3])
    agents = 10 if topology == "paper" else rng.randint(least, most)
    if agents > 10:  # a dense graph would take too long, and a thin one would never mix
        topology = pick(["random", "exponential"])
    network: dict = {"topology": topology, "agents": agents}
    algorithm: dict = {"kind": "ddps" if rng.random() < 0.5 else pick(RIVALS.split())}
    if algorithm["kind"] in ("extra", "nesterov", "admm", "choco", "exact-diffusion"):
        network |= {"undirected": True, "weights": "metropolis"}
    elif agents <= 10 and rng.random() < 0.1:
        network = draw_weights(rng, agents)
    if rng.random() < 0.1 and algorithm["kind"] != "admm":
        algorithm["batch"] = pick([2, 5])
    if rng.random() < 0.08:
        algorithm["send_every"] = pick([2, 4])
    if algorithm["kind"] == "nesterov":
        algorithm["laziness"] = 0.5
    if algorithm["kind"] == "ddps" and rng.random() < 0.25:
        powers = [{"step": {"power": power}} for power in (0, 0.75, 1)]
        algorithm |= pick([{"epsilon": 0.3}, {"epsilon": 0.9}, *powers])
    faults = [draw_fault(rng) for _ in range(pick([0, 1, 1, 1, 1, 1, 1, 2]))]
    decoy = pick(DECOYS)
    if rng.random() < 0.2 and all(fault["kind"] != decoy["kind"] for fault in faults):
        faults.insert(0, decoy)
    protocol = pick(
        [{}] * 4
        + [{"recovery": "running-sum"}] * 3
        + [
            {"missing": "skip"},
            {"mode": "sync"},
            {"mode": "sync", "recovery": "retransmit"},
            {"mode": "slotted"},
            {"mode": "slotted", "late": "use", "recovery": "running-sum"},
            {"mode": "sync", "timeout": "8ms", "late": "use", "recovery": "running-sum"},
            {"mode": "async", "period": "3ms", "recovery": "running-sum"},
            {"evict": "60ms", "recovery": "running-sum"},
        ]
    )
    problem = draw_problem(rng)
    if problem["kind"] == "tracking" and rng.random() < 0.8:
        algorithm["step"] = {"power": 0}
    quick = agents <= 10 and algorithm["kind"] != "admm"  # a proximal step takes many passes
    return {
        "seed": rng.randrange(10**6),
        "rounds": pick([500] * 5 + [1000, 1000, 2000]) if quick else 500,
        "trials": pick([1] * 6 + [3, 5]) if quick else 1,
        "network": network | {"latency": "3ms", "compute": "3ms"},
        "problem": problem,
        "algorithm": algorithm,
        "run": [{"name": "audited", "faults": faults, "protocol": protocol}],
    }


def draw_case(seed: int, number: int) -> tuple[dict, Study]:
    rng = random.Random(f"{seed}/{number}")
    while True:
        try:
            scenario = draw_scenario(rng)
            return scenario, Study(ddps_sim.Scenario(plugins=PLUGINS, **scenario))
        except ddps_sim.InputError:  # such as a tracker on a problem with kinks
            continue
