"""Random timelines that are cheap enough to draw by the ten thousand.

Times are multiples of a millisecond, so that ties abound, and faults are aimed at the ends of
chunks and of the run.
"""

import os
from pathlib import Path

from helpers import CASES

import ddps_sim
from ddps_sim.core.randomness import Key
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.protocol_rules import choose_rules
from ddps_sim.spec.conditions import Conditions
from ddps_sim.topology.topology import build_topology

SOAK, SHARES = int(os.environ.get("SOAK", 0)), 8


class Moody(ddps_sim.LinkFault):
    """A plugin that uses all that it can see, so the array engine must stop to ask it."""

    kind = "moody"
    vectorised = True

    def fate(self, message):
        message.memory = message.random() + (0 if message.memory is None else message.memory / 2)
        late = (message.nanoseconds % 2_000_000 == 0) * (message.sender == "1") * (1 - message.lost)
        absent = (message.link + message.round) % 4 == 0
        return ddps_sim.Fate(message.memory > 1.3, 0.001 * late + message.delay, absent=absent)


class Tiring(ddps_sim.AgentFault):
    kind = "tiring"
    vectorised = True

    def slowdown(self, work):
        work.memory = 1 + (0 if work.memory is None else work.memory)
        return (work.memory + work.round + (work.random() < work.time * 50)) % 3


def draw_scenario(rng):
    pick, agents, rounds = (
        rng.choice,
        rng.randint(2, 4),
        rng.choice([1, 2, 3, 4, 6, 7, 8, 14, 15, 30]),
    )
    chords = {(rng.randrange(agents), rng.randrange(agents)) for _ in range(rng.randrange(4))}
    ring = {(agent, (agent + 1) % agents) for agent in range(agents)}
    edges = [[a, b] for a, b in sorted(ring | chords) if a != b]
    latency, compute = pick([0, 1, 1, 3]), pick([1, 1, 2])

    def moment():
        round = pick([0, 1, 2, 4, 7, 14, rounds - 1, rounds, rng.randint(0, rounds)])
        return max(0, round * (latency + compute) + pick([0, 0, 0, -1, 1, compute, 1e-6, -1e-6]))

    def time(usual):
        return pick([f"{usual}ms"] * 4 + [{"kind": "exponential", "mean": "2ms"}])

    def fault():
        rate = pick([0.2, 0.6, 1])
        state = pick(["keep", "forget"])
        some = pick([{}, {"agents": [1]}])
        keys = pick(
            [
                {"kind": "loss", "rate": rate},
                {"kind": "burst-loss", "rate": 0.3, "burst": 3},
                {"kind": "drop", "rounds": [pick([1, 2, 7, rounds])]},
                {"kind": "spare", "rounds": [1, 2], "every": 3},
                {"kind": "delay", "time": time(pick([1, 2, 9]))},
                {"kind": "jitter", "time": "8ms"},
                {"kind": "duplicate", "rate": rate},
                {"kind": "outage", "down": "4ms", "up": "6ms"},
                {"kind": "switching", "up": 0.5},
                {"kind": "switching", "schedule": pick(["one-peer", [edges[:1], edges]])},
                {"kind": "outage"},
                {"kind": "replay", "file": "probes.csv", "unit": "ms"},
                {"kind": pick(["moody", "tiring"])},
                {"kind": "partition", "agents": [0]},
                {"kind": "bandwidth", "rate": "32kbit/s", "queue": pick([0, 2])},
                {"kind": "straggler", "factor": 3, "rate": rate},
                {"kind": "churn", "state": state, "up": "9ms", "down": "3ms"},
                *[{"kind": "crash", "state": state}] * 4,
            ]
        )
        start, end = sorted([moment(), moment()])
        window = {"start": f"{start:.6f}ms"}
        if end > start and rng.random() < 0.5:
            window["end"] = f"{end:.6f}ms"
        return some | keys | window

    mode, wait = (
        pick(["sync", "sync", "slotted", "slotted", "async"]),
        f"{pick([1, latency + compute, 5])}ms",
    )
    protocol = {"mode": mode, "recovery": pick(["none", "running-sum", "retransmit"])}
    protocol |= pick([{}, {"timeout" if mode == "sync" else "period": wait}])
    protocol |= pick([{}, {}, {"evict": wait}]) | pick([{}, {"late": "use"}])
    if protocol["recovery"] == "retransmit":
        protocol |= {"retries": pick([1, 4]), "ack_loss": pick([0, 0.3])}
    return {
        "seed": rng.randrange(10**6),
        "rounds": rounds,
        "network": {"edges": edges, "latency": time(latency), "compute": time(compute)},
        "run": [
            {"protocol": protocol, "faults": [fault() for _ in range(pick([0, 1, 1, 1, 2, 2, 3]))]}
        ],
    }


def conditions_of(keys):
    scenario = ddps_sim.Scenario(plugins=[Moody, Tiring], **keys)
    run = scenario.entries[1].run
    topology = build_topology(scenario.keys.network, Path(), Key(0), [])
    faults = tuple(f.prepared(CASES / "released", []).placed(topology.graph) for f in run.faults)
    faults = Faults(faults)
    rules = choose_rules(run.protocol, faults, topology, 8, [])
    return Conditions(topology, faults, rules, keys["rounds"])
