"""The timeline's invariants, on cases cheap enough to draw by the ten thousand: `make soak`.

Times are multiples of a millisecond, so that ties abound, and faults are aimed at the ends of
chunks and of the run.
"""

import os
import random
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import strategies
from helpers import CASES

import ddps_sim
from ddps_sim.core.randomness import Key, trial_key
from ddps_sim.faults.collection import Faults
from ddps_sim.network.array_engine.engine import ArrayEngine
from ddps_sim.network.fingerprints import Fingerprints
from ddps_sim.network.simpy_engine.engine import SimPyEngine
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


def fingerprints(chunks, graph, trials=1):
    prints = Fingerprints(graph, trials)
    for chunk in chunks:
        prints.add(chunk)
    return prints.digests()


def counted(engine):
    return [replace(c, waits=sorted(c.waits), changes=sorted(c.changes)) for c in engine.counts]


def check_that_every_copy_ends_once(events, counts):
    sent, ended = Counter(), Counter()
    for event in events:
        message = event.get("link"), event.get("step")
        sent[message] += event["event"] == "send"
        ended[message] += event["event"] in ("deliver", "drop", "late", "redundant")
    assert sent == ended and sent.total() == counts.sent


def check_that_none_is_used_before_it_arrives(events, chunks, conditions):
    arrivals, receivers = {}, conditions.topology.graph.receivers
    for event in events:
        if event["event"] == "deliver" or (event["event"] == "late" and conditions.rules.use_late):
            arrivals.setdefault((event["link"], event["step"]), []).append(event["time"])
    for chunk in chunks:
        rows, links = np.nonzero(chunk.prompt)
        prompt = np.column_stack([rows + chunk.first_step, links, rows + chunk.first_step])
        uses = np.repeat(prompt, chunk.prompt[rows, links], axis=0).tolist()
        for step, link, sent_in in sorted(uses + chunk.delayed.tolist()):
            arrived = arrivals[link, sent_in].pop(0)  # each arrival can be used only once
            assert arrived <= chunk.updated[step - chunk.first_step, receivers[link]]


@pytest.mark.parametrize("share", range(SHARES))
def test_the_timeline(share):
    rng = random.Random(None if SOAK else share)
    for _ in range(-(-(SOAK or 400) // SHARES)):
        strategies.LATEST[:] = [keys := draw_scenario(rng)]
        whole, key, events = conditions_of(keys), trial_key(keys["seed"], 0), []
        cut, graph = replace(whole, chunk_rounds=rng.choice([2, 7])), whole.topology.graph
        engine = SimPyEngine(cut, key, observer=events.append)
        chunks = list(engine.chunks())
        check_that_every_copy_ends_once(events, engine.counts[0])
        check_that_none_is_used_before_it_arrives(events, chunks, cut)

        # Neither the chunks, nor being watched, nor the engine changes what happens.
        trials = [key, trial_key(keys["seed"], 1)][: rng.choice([1, 2])]
        alone = [SimPyEngine(whole, trial) for trial in trials]
        expected = [fingerprints(each.chunks(), graph)[0] for each in alone]
        assert fingerprints(chunks, graph) == expected[:1]
        if not whole.array_obstacle:
            batch = ArrayEngine(rng.choice([cut, whole]), trials)
            assert fingerprints(batch.chunks(), graph, len(trials)) == expected
            assert counted(batch) == [counted(each)[0] for each in alone]
        else:
            assert any(type(fault) is Moody for fault in whole.faults)


@pytest.mark.parametrize("start", ["2994ms", "3s", "3001ms"])
def test_a_crash_of_everyone_near_the_end_of_a_chunk_is_a_stall(start):
    crashed = {"faults": [{"kind": "crash", "start": start}], "protocol": {"timeout": "10ms"}}
    results = ddps_sim.run({"rounds": 1200, "problem": {"features": 2}, "run": [crashed]})
    assert results.run(1)["verdict"] == "stalled"
