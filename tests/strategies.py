"""Random scenarios: any small graph, algorithm, protocol and mix of faults."""

from functools import partial

import numpy as np
import tomli_w
from hypothesis import note
from hypothesis import strategies as st

one_of = st.sampled_from
RATES = one_of([0.1, 0.3, 0.6])
TIMES = one_of(
    [
        "1ms",
        "3ms",
        "0ms",
        {"kind": "uniform", "low": "0ms", "high": "4ms"},
        {"kind": "normal", "mean": "2ms", "std": "2ms"},
        {"kind": "lognormal", "median": "1ms", "sigma": 1.0},
        {"kind": "exponential", "mean": "2ms"},
        {"kind": "pareto", "scale": "1ms", "shape": 1.5},
    ]
)
NEED_METROPOLIS = ("extra", "nesterov", "choco", "exact-diffusion")
LATEST = []  # the scenario that was drawn last
STATES = one_of(["keep", "forget"])


def kind(name, **keys):
    return st.fixed_dictionaries({"kind": st.just(name), **keys})


LINK_FAULTS = [
    kind("loss", rate=RATES),
    kind("burst-loss", rate=RATES, burst=one_of([2, 5])),
    kind("drop", rounds=st.lists(st.integers(1, 20), max_size=4)),
    kind("drop", rounds=st.lists(st.integers(1, 4), max_size=2), every=one_of([4, 7])),
    kind("delay", time=TIMES),
    kind("jitter", time=one_of(["2ms", "30ms"])),
    kind("duplicate", rate=RATES),
    kind("outage", down=one_of(["4ms", "15ms"]), up=one_of(["7ms", "30ms"])),
    kind("switching", up=one_of([0.5, 0.8]), every=one_of([1, 3])),
    kind("switching", schedule=one_of(["one-peer", "gossip"]), every=one_of([1, 2])),
    kind("partition", agents=st.just([0]), one_way=st.booleans()),
]
BANDWIDTH = kind("bandwidth", rate=one_of(["50kbit/s", "1Mbit/s"]), queue=one_of([0, 3]))
STRAGGLER = kind("straggler", factor=one_of([2.5, 10.0]), rate=one_of([0.3, 1.0]))
CRASHES = [
    kind("crash", state=STATES, agents=one_of([[0], "50%"])),
    kind("churn", state=STATES, up=st.just("25ms"), down=st.just("8ms")),
]
PAYLOAD_FAULTS = [
    kind("noise", std=st.just(0.001), decay=one_of([1.0, 0.9])),
    kind("quantize", step=st.just(0.001), rounding=st.just("random")),
    kind("corrupt", rate=RATES, scale=st.just(0.01)),
]
LIARS = kind("byzantine", agents=st.just([0]), attack=one_of(["constant", "sign-flip", "random"]))
INFORMED_LIARS = kind("byzantine", agents=st.just([0]), attack=one_of(["alie", "ipm"]))
ON_LINKS = [
    "loss",
    "burst-loss",
    "drop",
    "delay",
    "jitter",
    "duplicate",
    "outage",
    "switching",
    "bandwidth",
]
OWN_SETS = [
    "none",
    {"kind": "ball", "radius": 0.3, "centre": [0.1, 0, -0.1]},
    {"kind": "box", "lower": -0.1, "upper": 0.4},
    {"kind": "halfspace", "normal": [1, -1, 0.5], "offset": 0.05},
]

ALL_FAULTS = [*LINK_FAULTS, STRAGGLER, *PAYLOAD_FAULTS, BANDWIDTH, *CRASHES, LIARS]


@st.composite
def graphs(draw, fewest=2):
    agents = draw(st.integers(fewest, 6))
    ring = {(agent, (agent + 1) % agents) for agent in range(agents)}
    chords = draw(st.sets(st.tuples(st.integers(0, agents - 1), st.integers(0, agents - 1))))
    return [[a, b] for a, b in sorted(ring | chords) if a != b]


def given_weights(edges, seed):
    generator, agents = np.random.default_rng(seed), np.max(edges) + 1
    linked = np.eye(agents)
    linked[tuple(np.transpose(edges)[::-1])] = 1
    A, B = linked * generator.uniform(0.2, 1, (2, agents, agents))
    return {"pull": (A / A.sum(axis=1)[:, None]).tolist(), "push": (B / B.sum(axis=0)).tolist()}


@st.composite
def networks(draw, edges, kind):
    """The keys that make a graph fit for an algorithm, with any of the three kinds of weights."""
    rule = (
        "metropolis"
        if kind in NEED_METROPOLIS
        else draw(one_of(["uniform", "given", "metropolis"]))
    )
    if rule == "metropolis" or kind == "admm":
        return {"edges": edges, "undirected": True, "weights": "metropolis"}
    weights = given_weights(edges, draw(st.integers(0, 99))) if rule == "given" else rule
    return {"edges": edges, "weights": weights}


@st.composite
def faults(draw, kinds, edges):
    fault = draw(st.one_of(kinds))
    if fault["kind"] in ON_LINKS:
        fault |= draw(one_of([{}, {}, {"both_ways": True}]))
    if "agents" not in fault:
        aims = [{}, {"agents": [1]}, {"agents": "50%"}]
        if fault["kind"] not in ("straggler", "churn"):
            aims += [{"links": edges[:1]}, {"links": "50%"}]
        fault |= draw(one_of(aims))
    return fault | draw(one_of([{}, {"start": "12ms"}, {"start": "6ms", "end": "41ms"}]))


@st.composite
def protocols(
    draw, modes=("sync", "slotted", "async"), recoveries=("none", "running-sum", "retransmit")
):
    protocol = {
        "mode": draw(one_of(modes)),
        "recovery": draw(one_of(recoveries)),
        "missing": draw(one_of(["hold", "skip"])),
        "step_correction": draw(st.booleans()),
    }
    if protocol["mode"] != "async":
        protocol["late"] = draw(one_of(["discard", "use"]))
    if protocol["mode"] == "sync":
        protocol |= draw(one_of([{"timeout": "3ms"}, {"timeout": "1ms"}, {}]))
    else:
        protocol |= draw(one_of([{"period": "4ms"}, {"period": "2ms"}, {}]))
    protocol |= draw(one_of([{}, {"evict": "3ms"}]))
    if protocol["recovery"] == "retransmit":
        protocol |= {"retries": draw(one_of([1, 8])), "ack_loss": draw(one_of([0.0, 0.3]))}
        protocol |= draw(one_of([{"retry": "3ms"}, {}]))
    return protocol


@st.composite
def scenarios(draw, kinds=ALL_FAULTS, protocols=protocols, algorithms=("ddps",), extras=({},)):
    edges, protocol = draw(graphs()), draw(protocols())
    compute = draw(TIMES.filter(lambda time: time != "0ms" or protocol["mode"] != "async"))
    algorithm = {"kind": draw(one_of(algorithms)), "step": {"scale": 0.02}}
    sets = (
        ["ball", "box", "l1-ball", "simplex", "halfspace"] if algorithms == ("ddps",) else ["ball"]
    )
    if draw(st.integers(0, 5)) == 5 and algorithm["kind"].startswith("ddps"):
        sets = [[draw(one_of(OWN_SETS)) for _ in range(1 + np.max(edges))]]
    scenario = {
        "seed": draw(st.integers(0, 999)),
        "rounds": draw(st.integers(1, 30)),
        "network": draw(networks(edges, algorithm["kind"]))
        | {"latency": draw(TIMES), "compute": compute},
        "problem": {"samples": 14, "features": 3, "l2": 0.5, "constraint": draw(one_of(sets))},
        "algorithm": algorithm
        | ({"epsilon": 0.05} if algorithm["kind"].startswith("ddps") else {})
        | draw(one_of(extras)),
        "run": [{"protocol": protocol, "faults": draw(st.lists(faults(kinds, edges), max_size=4))}],
    }
    return shown(scenario)


@st.composite
def silent_scenarios(draw, algorithms):
    """Without what is refused for an algorithm that may be silent."""
    kinds = [each for each in ALL_FAULTS if each is not BANDWIDTH]
    quiet = partial(protocols, recoveries=("none", "running-sum"))
    scenario = draw(scenarios(kinds, quiet, algorithms))
    shy, (protocol,) = (
        scenario["algorithm"]["kind"] == "ddps-shy",
        [r["protocol"] for r in scenario["run"]],
    )
    scenario["algorithm"]["send_every"] = draw(one_of([1, 1, 2] if shy else [2, 3]))
    if protocol["mode"] == "sync" and "timeout" not in protocol:
        harmless = ("delay", "jitter", "duplicate", "switching", "straggler", "noise", "crash")
        scenario["run"][0]["faults"] = [
            f for f in scenario["run"][0]["faults"] if f["kind"] in harmless
        ]
    return shown(scenario)


def shown(scenario):
    """If the case fails, Hypothesis prints it, and conftest.py saves it."""
    note(f"# The failing scenario\n{tomli_w.dumps(scenario)}")
    LATEST[:] = [scenario]
    return scenario
