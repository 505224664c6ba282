"""Seeded runs over every topology, problem, algorithm, fault and protocol, and their truth.

The truth comes from how a run was built, and from the residuals of runs 20 times as long. No
verdict, probe or prediction is used for it.
"""

import random
from dataclasses import replace

import numpy as np

import ddps_sim
from ddps_sim.study.batch import run_batch
from ddps_sim.study.batching import cut_into_batches
from ddps_sim.study.options import Options
from ddps_sim.study.study import Study

LONGER = 20
TOPOLOGIES = "paper ring line star complete grid torus exponential geometric random"
PROBLEMS = "logistic least-squares hinge absolute softmax quadratic geometric-median consensus"
RIVALS = "dps subgradient-push wbsd push-pull dextra push-diging frost extra nesterov admm"
RIVALS += " trimmed-mean choco"
DECOYS = [{"kind": "noise", "std": 1e-12}, {"kind": "quantize", "step": 1e-12}]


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
            {"kind": "duplicate", "rate": rate / 2, **where},
            {"kind": "delay", "time": pick(["3ms", "15ms"]), **where},
            {"kind": "jitter", "time": pick(["4ms", "20ms"]), **where},
            {"kind": "bandwidth", "rate": pick(["200kbit/s", "1Mbit/s"])},
            {"kind": "straggler", "agents": [2], "factor": pick([3, 10])},
            {"kind": "crash", "agents": [1], "start": "0.5s", **pick([{}, {"end": "1s"}])},
            {"kind": "churn", "agents": [1], "up": "300ms", "down": "50ms"},
            {"kind": "noise", "std": 0.003},
            {"kind": "quantize", "step": 0.03},
            {"kind": "corrupt", "rate": 0.002},
            {"kind": "byzantine", "agents": [0], "attack": pick(["constant", "sign-flip"])},
        ]
    )


def draw_scenario(rng: random.Random) -> dict:
    pick, topology = rng.choice, rng.choice(TOPOLOGIES.split())
    network = {"topology": topology, "agents": 10 if topology == "paper" else rng.randint(5, 10)}
    algorithm: dict = {"kind": "ddps" if rng.random() < 0.55 else pick(RIVALS.split())}
    if algorithm["kind"] in ("extra", "nesterov", "admm", "choco"):
        network |= {"undirected": True, "weights": "metropolis"}
    if algorithm["kind"] == "nesterov":
        algorithm["laziness"] = 0.5
    if algorithm["kind"] == "ddps" and rng.random() < 0.15:
        algorithm |= pick([{"epsilon": 0.3}, {"epsilon": 0.9}, {"step": {"power": 0}}])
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
    return {
        "seed": rng.randrange(10**6),
        "network": network | {"latency": "3ms", "compute": "3ms"},
        "problem": {"kind": pick(PROBLEMS.split()), "features": rng.randint(3, 8)},
        "algorithm": algorithm,
        "run": [{"name": "audited", "faults": faults, "protocol": protocol}],
    }


def draw_case(seed: int, number: int) -> tuple[dict, Study]:
    rng = random.Random(f"{seed}/{number}")
    while True:
        try:
            scenario = draw_scenario(rng)
            return scenario, Study(ddps_sim.Scenario(**scenario))
        except ddps_sim.InputError:  # such as a tracker on a problem with kinks
            continue


def long_run(study: Study, faults: tuple) -> dict:
    """The verdicts that fit the audited run with these faults, and where it ends."""
    plan = study.plans[1]
    rounds = plan.conditions.rounds
    longer = replace(plan.changed(rounds=LONGER * rounds, faults=faults), probed=False)
    record = run_batch(cut_into_batches([longer], Options(), details=False)[0])
    trial, history = record.trials[0], record.histories[0]
    if trial.waits or trial.all_gone:
        return {"fits": ["stalled"] if trial.rounds < rounds else [], "level": 1.0}
    k, apart, error = map(np.array, (history.round, history.consensus, history.residual))
    if not plan.instance.optimum.unique:
        error = np.array(history.gap) / (history.gap[0] or 1) + apart
    first, middle, last = (
        float(np.median(np.interp(np.linspace(0.6, 1, 21) * rounds * times, k, error)))
        for times in (1, 5, LONGER)
    )
    moving = np.median(history.movement[-20:]) > 0.1 * last
    if not last < 10:
        fits = ["unstable"] + ["biased"] * bool(first < 10 and not moving)
    elif last < 1e-7 or (last < 0.7 * middle and last < 0.45 * first):
        fits = ["converging"]
    elif last > 0.3 and (moving or np.median(apart[-20:]) > 0.3 * last):
        fits = ["unstable", "biased"]  # far off, and restless or apart: either word is fair
    elif last > 0.85 * middle:
        fits = ["biased"]
    else:
        fits = []  # still falling, too slowly to tell
    return {"fits": fits, "level": last if last < 1e3 else 1e3}


def truth(seed: int, number: int) -> dict:
    """A fault is innocent if it is a decoy, or if the run ends as badly without any real fault."""
    scenario, study = draw_case(seed, number)
    faults, written = study.plans[1].conditions.faults, scenario["run"][0]["faults"]
    found = long_run(study, faults)
    innocent = {fault["kind"] for fault in written if fault in DECOYS}
    faultless = found
    if len(faults) > len(innocent) and found["fits"] != ["converging"]:
        faultless = long_run(study, ())
        if abs(faultless["level"] / max(found["level"], 1e-300) - 1) < 0.02 and found["level"] < 1:
            innocent = {fault.kind for fault in faults}
    return found | {
        "innocent": sorted(innocent),
        "sound_method": faultless["fits"] == ["converging"],
    }
