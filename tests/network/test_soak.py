"""The timeline's invariants, on as many cases as `make soak` asks for."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import strategies
from timelines import SHARES, SOAK, Moody, conditions_of, draw_scenario

import ddps_sim
from ddps_sim.core.randomness import trial_key
from ddps_sim.network.array_engine.engine import ArrayEngine
from ddps_sim.network.fingerprints import Fingerprints
from ddps_sim.network.simpy_engine.engine import SimPyEngine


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
