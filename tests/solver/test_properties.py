"""Deterministic simulation testing: invariants that hold on any graph, protocol and faults."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import strategies
from helpers import run
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from reference import Reference
from strategies import scenarios

import ddps_sim
from ddps_sim.algorithms.ddps import DDPS
from ddps_sim.core.randomness import trial_key
from ddps_sim.faults.aiming import aim
from ddps_sim.network.simpy_engine.engine import SimPyEngine
from ddps_sim.scenario.plugins import build_catalog
from ddps_sim.solver.solver import Solver
from ddps_sim.study.study import Study

CHUNKS = st.sampled_from([2, 7, 100])
EVERY_ALGORITHM = tuple(build_catalog()["algorithm"])
BY_LINK = ("ddps-by-link",)
WITH_BATCHES = ({}, {"batch": 2})


class ByLink(DDPS):
    """D-DPS, with x sent down each link apart. Undistorted, each link's x has its own offset."""

    kind = "ddps-by-link"
    pulled, per_link = (), ("x",)
    offset: float = 0.0

    def start(self, x, local):
        return super().start(x, local) | {"arrivals": np.zeros((len(local.links.sender), 1))}

    def send(self, state, local):
        links = local.links
        return {
            "x": state["x"][links.sender] + self.offset * links.receiver[:, None],
            "y": state["y"],
        }

    def update(self, state, mixed, local):
        x, links = state["x"], local.links
        sent = mixed["x"] - self.offset * links.receiver[:, None]
        Ax = x + links.sum(links.weight * (sent - x[links.receiver]))
        arrivals = state["arrivals"] + links.arrived
        return super().update(state, mixed | {"x": Ax}, local) | {"arrivals": arrivals}


class Shy(DDPS):
    """D-DPS, with each agent silent in one round of three."""

    kind = "ddps-shy"

    def sends(self, state, local):
        return (local.round + local.agent) % 3 > 0


SILENT = strategies.silent_scenarios(("ddps-shy", "ddps"))


def simulate(scenario, chunk_rounds):
    plan = Study(ddps_sim.Scenario(plugins=[ByLink, Shy], **scenario)).plans[1]
    key = trial_key(scenario["seed"], 0)
    conditions, events = replace(plan.conditions, chunk_rounds=chunk_rounds), []
    simulation = SimPyEngine(conditions, key, observer=events.append)
    payload_faults = aim(plan.conditions.faults, ddps_sim.PayloadFault, plan.task.graph, key)
    solver, visited = Solver(plan.task, [key], [conditions.faults]), []
    for chunk in simulation.chunks():
        for step in solver.follow(chunk, range(chunk.steps)):
            visited += list(plan.task.algorithm.estimate(solver.state)[chunk.updated[step] >= 0])
    return SimpleNamespace(
        task=plan.task,
        solver=solver,
        visited=np.array(visited),
        reference=lambda: Reference(plan.task, payload_faults, events),
    )


@given(scenarios(algorithms=("ddps", "subgradient-push")) | SILENT, CHUNKS)
def test_the_batched_solver_equals_one_agent_at_a_time(scenario, chunk_rounds):
    with np.errstate(all="ignore"):
        played = simulate(scenario, chunk_rounds)
        expected = played.reference().estimates()
    assume(np.abs(played.visited).max(initial=0) < 10)  # a diverging run magnifies rounding
    actual = played.task.algorithm.estimate(played.solver.state)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9)


@pytest.mark.slow
@given(scenarios(algorithms=BY_LINK) | strategies.silent_scenarios(BY_LINK), CHUNKS)
def test_values_for_each_link_meet_every_fault(scenario, chunk_rounds):
    kinds = {fault["kind"] for fault in scenario["run"][0]["faults"]}
    if not kinds & {"noise", "quantize", "corrupt", "byzantine"}:
        scenario["algorithm"]["offset"] = 1.0
    played = simulate(scenario, chunk_rounds)
    state, reference = played.solver.state, played.reference()
    np.testing.assert_allclose(state["x"], reference.estimates(), rtol=0, atol=1e-9)
    assert state["arrivals"].ravel().tolist() == reference.arrivals.tolist()


STALLED_WITH_NOISE = {
    "seed": 0,
    "network": {"edges": [[0, 1], [1, 2], [2, 0]]},
    "problem": {"samples": 14, "features": 3},
    "faults": [{"kind": "drop", "links": [[0, 1]], "rounds": [3]}, {"kind": "noise"}],
    "protocol": {"mode": "sync"},
}


@example(STALLED_WITH_NOISE, 2)
@given(scenarios() | SILENT, CHUNKS)
def test_the_ledger_balances_and_estimates_stay_in_the_set(scenario, chunk_rounds):
    played = simulate(scenario, chunk_rounds)
    state, reference = played.solver.state, played.reference()
    played.solver.mass.count_in_flight()
    book = {name: sums[0] for name, sums in played.solver.mass.ledger.totals().items()}
    held = (state["x"] + state["y"]).sum(axis=0)
    total = held + book["in_flight"] + book["lost"] - book["duplicated"] - book["altered"]
    np.testing.assert_allclose(total, reference.perturbations, rtol=0, atol=1e-9)

    repeated = sum(max(m.uses - 1, 0) * m.pushed for m in reference.letters.values())
    expected = 0 if played.task.rules.running_sums else repeated
    np.testing.assert_allclose(book["duplicated"], expected, rtol=0, atol=1e-9)
    if played.task.rules.running_sums:
        np.testing.assert_allclose(book["lost"], reference.forgotten, rtol=0, atol=1e-9)
    if len(played.visited) and not isinstance(scenario["problem"]["constraint"], list):
        projected = played.task.objective.problem.constraint.project(played.visited)
        np.testing.assert_allclose(projected, played.visited, rtol=0, atol=1e-12)


@pytest.mark.slow
@given(SILENT)
def test_only_the_messages_that_were_sent_are_counted(scenario):
    fates = simulate(scenario, 100).reference().fates
    results = run(scenario | {"look_ahead": 1}, options={"plugins": [Shy], "engine": "array"})
    counted = results.run(1)["trials"][0]["messages"]
    assert [counted[k] for k in ("delivered", "late", "dropped")] == [
        fates[k] for k in ("deliver", "late", "drop")
    ]
    assert (
        results.run(1)["trials"][0]["waits"] or results.curve(1, "messages")[0, -1] == fates.total()
    )


@settings(max_examples=2 * settings().max_examples)
@given(
    scenarios(
        [*strategies.ALL_FAULTS, strategies.INFORMED_LIARS],
        algorithms=EVERY_ALGORITHM,
        extras=WITH_BATCHES,
    )
    | strategies.silent_scenarios(("ddps-shy", *EVERY_ALGORITHM))
)
def test_the_array_engine_equals_simpy(scenario):
    scenario = ddps_sim.Scenario(plugins=[Shy], **scenario | {"trials": 3, "look_ahead": 1})
    arrays, simpy = (run(scenario, options={"engine": engine}) for engine in ("array", "simpy"))
    for ours, theirs in zip(arrays["runs"], simpy["runs"], strict=True):
        assert (ours["engine"], theirs["engine"]) == ("array", "simpy")
        for a, b in zip(ours["trials"], theirs["trials"], strict=True):
            for key in (
                "fingerprint",
                "messages",
                "overhead",
                "sim_time",
                "rounds",
                "waits",
                "verdict",
            ):
                assert a[key] == b[key], key
            x, y = (np.array(each["x"], dtype=float) for each in (a, b))
            np.testing.assert_allclose(x, y, rtol=1e-9, atol=1e-9)


@given(scenarios(algorithms=EVERY_ALGORITHM, extras=WITH_BATCHES))
def test_any_scenario_gives_results_that_can_be_run_again_from_their_own_record(scenario):
    first = run(scenario | {"look_ahead": 1})
    again = run(first["scenario"])
    for a, b in zip(first["runs"], again["runs"], strict=True):
        assert a["trials"][0]["fingerprint"] == b["trials"][0]["fingerprint"]
        assert a["trials"][0]["x"] == b["trials"][0]["x"]


@settings(max_examples=max(8, settings().max_examples // 10))
@given(st.data())
def test_running_sums_converge_again_once_the_link_faults_end(data):
    edges = data.draw(strategies.graphs())
    kinds = st.one_of([*strategies.LINK_FAULTS, strategies.BANDWIDTH])
    faults = [
        fault | {"end": "600ms"} for fault in data.draw(st.lists(kinds, min_size=1, max_size=3))
    ]
    protocol = {"mode": "slotted", "recovery": "running-sum"}
    protocol |= {"late": data.draw(st.sampled_from(["discard", "use"]))}
    protocol |= {"missing": data.draw(st.sampled_from(["hold", "skip"]))}
    scenario = {
        "seed": data.draw(st.integers(0, 999)),
        "rounds": 1500,
        "look_ahead": 1,
        "network": {"edges": edges},
        "problem": {"samples": 30, "features": 3, "l2": 1.0},
        "algorithm": {"step": {"scale": 0.1}},  # enough to outrun what the faults left behind
        "run": [{"faults": faults, "protocol": protocol}],
    }
    ideal, healed = run(strategies.shown(scenario))["runs"]
    assert healed["residual"] < 1.1 * ideal["residual"] + 1e-4
