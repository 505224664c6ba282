"""One quick case of each verdict, each cause and each kind of advice, and the rules behind them."""

from functools import cache

import numpy as np
import pytest
from helpers import judged, ring, run, study

import ddps_sim
from ddps_sim.diagnosis import wording
from ddps_sim.diagnosis.causes import Mechanism
from ddps_sim.diagnosis.ending import Direction, ending_of
from ddps_sim.diagnosis.findings import Prospect
from ddps_sim.diagnosis.trend import trend_of
from ddps_sim.diagnosis.verdict import commonest, verdict_of
from ddps_sim.results.trial_records import Diagnostics, History, Trial, Updates
from ddps_sim.solver.goal import Goal

BASE = {
    "rounds": 300,
    "look_ahead": 4,
    "network": {"edges": [*ring(4), [0, 2], [1, 0], [2, 1], [3, 2]]},
    "problem": {"kind": "quadratic", "features": 2, "constraint": {"radius": 5}, "start": [2, -2]},
    "algorithm": {"epsilon": 0.2, "step": {"scale": 0.3}},
}
LOSS = {"kind": "loss", "rate": 0.4, "links": [[0, 1], [0, 2]]}
CRASH = {"kind": "crash", "agents": [3], "start": "10ms"}
SLOTS = {"mode": "slotted", "period": "6ms"}
LIAR = {"kind": "byzantine", "agents": [0], "attack": "constant", "value": 1, "values": ["x"]}
GAPS = {"kind": "outage", "down": "300ms", "up": "12ms", "links": [[2, 3]]}
M = Mechanism
# The run, its verdict, its first cause, and words that its summary must have.
CASES = {
    "healthy": ({"faults": ["delay"]}, "converging", None, "The same answer as the ideal run"),
    "lost": ({"faults": [LOSS]}, "biased", M.LOST_MASS, "lost messages take their mass"),
    "late": (
        {
            "faults": [{"kind": "jitter", "time": "3ms", "links": [[0, 1], [0, 2]]}],
            "protocol": SLOTS | {"period": "7ms"},
        },
        "biased",
        M.LATE_MASS,
        "late messages take their mass",
    ),
    "doubled": (
        {"faults": [{"kind": "duplicate", "rate": 0.5, "links": [[0, 1]]}]},
        "biased",
        M.DUPLICATED_MASS,
        "add their mass twice",
    ),
    "forgotten": (
        {
            "faults": [
                {"kind": "churn", "agents": [3], "up": "60ms", "down": "10ms", "state": "forget"}
            ],
            "protocol": {"recovery": "running-sum"},
        },
        "biased",
        M.FORGOTTEN_MASS,
        "forgets its share",
    ),
    "liar": (
        {"faults": [LIAR], "algorithm": {"epsilon": 0.1}},
        "biased",
        M.CHANGED_NUMBERS,
        '"byzantine" changes',
    ),
    "pinned": (
        {
            "faults": [CRASH | {"agents": [1], "start": "3ms"}],
            "algorithm": {"step": {"scale": 0.1}},
        },
        "biased",
        M.PINNED_TO_THE_DEAD,
        "the dead agent 1",
    ),
    "data gone": (
        {"faults": [CRASH], "protocol": {"evict": "12ms"}},
        "biased",
        M.DATA_GONE,
        "the data of agent 3",
    ),
    "cut in two": (
        {"faults": [CRASH | {"agents": [0, 2]}]},
        "biased",
        M.DISCONNECTED,
        "without agents 0 and 2",
    ),
    "waits for the lost": (
        {"faults": [LOSS], "protocol": "sync"},
        "stalled",
        M.WAITS_FOR_THE_LOST,
        "can never finish",
    ),
    "waits for the dead": (
        {"faults": [CRASH], "protocol": "sync"},
        "stalled",
        M.WAITS_FOR_THE_DEAD,
        "waits for agent 3's",
    ),
    "all dead": (
        {"faults": [{"kind": "crash", "start": "20ms"}]},
        "stalled",
        M.ALL_CRASHED,
        "Every agent has crashed",
    ),
    "epsilon": (
        {"algorithm": {"epsilon": 1.5}},
        "unstable",
        M.PAST_THE_LIMIT,
        "ε = 1.5 is past the limit",
    ),
    "step": (
        {"algorithm": {"kind": "push-diging", "step": {"scale": 5}}},
        "unstable",
        M.UNSTABLE_METHOD,
        "overflow",
    ),
    "weight": (
        {"faults": [GAPS], "algorithm": "push-diging", "protocol": {"recovery": "running-sum"}},
        "unstable",
        M.WEIGHT_VANISHES,
        "a weight that vanishes",
    ),
    "direction": ({"algorithm": "dps"}, "biased", M.UNFAIR_METHOD, "counts some agents more"),
    "constant step": (
        {"algorithm": {"step": {"scale": 0.1, "power": 0}}},
        "biased",
        M.DECLARED_FLAW,
        "a constant step leaves",
    ),
    "two faults": (
        {
            "faults": [{"kind": "noise", "std": 0.1}, {"kind": "quantize", "step": 1e-9}],
            "algorithm": {"kind": "push-pull", "step": {"scale": 0.1}},
        },
        "biased",
        M.CHANGED_NUMBERS,
        '"noise" changes',
    ),
    "protocol": (
        {
            "faults": [],
            "protocol": SLOTS | {"period": "4ms", "late": "use"},
            "algorithm": {"kind": "frost", "step": {"scale": 0.01}},
        },
        "biased",
        M.SOMETHING_IN_THE_PROTOCOL,
        'mode = "slotted" upsets frost',
    ),
    "skipped silence": (
        {
            "faults": [{"kind": "noise", "std": 1e-12}],
            "protocol": {"missing": "skip"},
            "algorithm": {"kind": "wbsd", "send_every": 4, "step": {"scale": 0.1}},
        },
        "biased",
        M.SKIPPED_SILENCE,
        'missing = "skip" upsets wbsd',
    ),
    "stale by protocol": (
        {
            "faults": [],
            "protocol": SLOTS | {"period": "2ms", "late": "use"},
            "algorithm": {"epsilon": 0.55},
        },
        "unstable",
        M.PAST_THE_LIMIT,
        "is past the limit",
    ),
    "unexplained": (
        {
            "faults": [LOSS],
            "protocol": {"missing": "skip"},
            "algorithm": {"kind": "frost", "step": {"scale": 0.01}},
        },
        "biased",
        M.SOMETHING_IN_THE_FAULT,
        'because of the fault "loss"',
    ),
}


def diagnosed(table, explain=False, **keys):
    prepared = study(**BASE | keys, run=[table])
    prepared.options.explain = explain
    results, _, _ = prepared.run()
    return prepared.findings[1], results.runs[1]


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_its_cause_and_their_words(name, no_advice):
    table, verdict, mechanism, words = CASES[name]
    finding, record = diagnosed(table)
    assert (record.verdict, [blame.mechanism for blame in finding.causes][:1] or [None]) == (
        verdict,
        [mechanism],
    ), record.summary
    assert words in record.summary
    assert [cause.what for cause in record.causes] == [
        wording.because(blame, finding.plan) for blame in finding.causes
    ]


def test_a_short_run_is_undecided():
    finding, record = diagnosed({"faults": ["noise"]}, rounds=20)
    assert record.verdict == "undecided" and finding.advice.prospect is Prospect.RUN_IT_LONGER
    assert "too early to tell" in record.summary and "Raise look_ahead" in record.advice


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("lost", {"protocol.recovery": "running-sum"}),
        ("waits for the lost", {"protocol.recovery": "retransmit"}),
        ("epsilon", {"algorithm.epsilon": "auto"}),
        ("direction", {"algorithm.kind": "ddps"}),
        ("skipped silence", {"protocol.missing": "hold"}),
    ],
)
def test_the_advice_is_a_remedy_that_was_tried(name, remedy):
    finding, record = diagnosed(CASES[name][0])
    after = finding.advice.attempt.evaluation.judgement
    assert (finding.advice.prospect, finding.advice.remedy) == (Prospect.A_REMEDY_WORKS, remedy)
    assert record.advice.endswith(f"fell to {after.shortfall:.2g} by round 1,200.")
    assert after.verdict == "converging" and not record.remedies


def test_without_a_budget_only_a_safe_remedy_is_named():
    keys = {"rounds": 1200, "look_ahead": 1, "algorithm": {"step": {"scale": 0.3}}}
    _, safe = diagnosed({"faults": [LOSS]}, **keys)
    _, other = diagnosed({"faults": [LIAR]}, **keys)
    assert 'recovery = "running-sum". That was not tried' in safe.advice
    assert other.advice.startswith("No remedy was tried")


def test_explain_tries_every_remedy_and_finds_the_links_that_matter():
    _, record = diagnosed({"faults": [LOSS]}, explain=True)
    works = [each for each in record.remedies if each.verdict == "converging"]
    assert record.remedies[: len(works)] == works and len(record.remedies) > len(works) >= 2
    assert record.advice.startswith('Set protocol.recovery = "running-sum".')  # and not the slower
    spared = record.causes[0].links
    assert {each.link for each in spared} <= {("0", "1"), ("0", "2")}
    assert spared[0].residual < record.residual


def test_one_run_has_one_limit():
    keys = BASE | {"algorithm": {"epsilon": 1.5, "step": {"scale": 0.3}}, "faults": ["burst-loss"]}
    limit = f"{ddps_sim.check(keys)['runs'][1]['epsilon_limit']:.3g}"
    found = judged(**keys).run(1)
    assert f"limit of {limit}" in found["summary"] and f"limit of {limit}" in found["warnings"][0]


def test_a_tie_goes_to_the_worse_verdict():
    assert commonest(["converging", "biased"]) == commonest(["biased", "undecided"]) == "biased"
    assert commonest(["unstable", "stalled"]) == "stalled"
    assert commonest(["converging", "unstable", "converging"]) == "converging"


ROUNDS = np.unique(np.geomspace(1, 8000, 400).astype(int))
WOBBLE = np.exp(0.4 * np.sin(ROUNDS))


@pytest.mark.parametrize(
    ("verdict", "errors", "movement"),
    [
        ("converging", ROUNDS**-0.5, 0.01),
        ("converging", ROUNDS**-0.25, 0.01),
        ("converging", ROUNDS**-0.5 * WOBBLE, 0.01),
        ("converging", 1e-12 + 0 * ROUNDS, 0),
        ("converging", 0.1 * np.exp(-ROUNDS / 1e5), 0.001),  # it creeps
        ("undecided", np.exp(-ROUNDS / 1e5), 0.001),  # from far away
        ("undecided", 0.01 + 0.4 * ROUNDS**-0.5, 0.01),  # it is flattening
        ("undecided", 1 - 1e-9 * ROUNDS, 1e-8),  # it has hardly begun
        ("undecided", np.where(ROUNDS > 7100, 0.01, 0.001), 0.01),
        ("undecided", np.where(ROUNDS < 600, 0.1, 400 / ROUNDS) * WOBBLE, 0.01),  # a lull
        ("undecided", np.where(ROUNDS > 7100, 0.075, 0.1), 0.01),
        ("biased", 1 + 0 * ROUNDS, 0),  # it is held at its start
        ("biased", np.where(ROUNDS > 7100, 0.1, 0.001), 0.01),
        ("biased", 0.1 + 1 / ROUNDS, 0.01),
        ("biased", 0.05 * WOBBLE, 0.5),
        ("biased", np.where(ROUNDS < 600, 0.01, 0.3 * ROUNDS**-0.2) * WOBBLE, 0.5),  # worse off
        ("biased", ROUNDS**-0.5 + 20 * (np.arange(len(ROUNDS)) % 9 == 0), 0.5),  # it flares up
        ("biased", 0.5 + 0 * ROUNDS, 0),
        ("biased", 0.5 + 0 * ROUNDS, 0.4),  # only a disturbance that grows would make it unstable
        ("unstable", 11 + 0 * ROUNDS, 0.01),
        ("unstable", np.where(ROUNDS > 100, np.nan, 1), 0.01),
    ],
)
def test_the_verdict_on_a_known_curve(verdict, errors, movement):
    assert verdict_of(trend_along(errors, movement)) == verdict


@cache
def some_target():
    return study(**BASE).instance.target


def trend_along(errors, movement=0.01, rounds=ROUNDS):
    lists = {
        "round": rounds,
        "residual": errors,
        "consensus": errors,
        "movement": movement * errors,
    }
    history = History.model_construct(**{name: each.tolist() for name, each in lists.items()})
    seen = Diagnostics(errors=errors.tolist(), state_size=1, least_weight=None, crashes=0)
    trial = Trial.model_construct(waits=[], updates=Updates(fewest=8000, most=8000, first_done=1))
    return trend_of(trial, history, seen, some_target())


@pytest.mark.parametrize(
    ("direction", "errors"),
    [
        (Direction.FALLING, ROUNDS**-0.25),
        (Direction.LEVEL, 0.1 + 1 / ROUNDS),
        (Direction.RISING, 1e-3 * ROUNDS**0.25),
        (Direction.RISING, np.where(ROUNDS > 7100, 0.1, 0.001)),
        (Direction.WANDERING, 0.05 * WOBBLE**4),
        (Direction.WANDERING, np.where((ROUNDS > 4000) & (ROUNDS < 7100), 0.01, 0.1)),
    ],
)
def test_where_a_known_curve_is_going(direction, errors):
    assert ending_of([trend_along(errors)]).direction is direction


def test_spikes_in_a_fifth_of_the_samples_leave_the_typical_error_alone():
    rounds = np.sort(Goal(some_target(), 0, for_verdict=True).sampled_rounds(80_000))
    errors = np.where(np.arange(len(rounds)) % 5, 0.01, 1.0)
    assert trend_along(errors, rounds=rounds).errors == pytest.approx([0.01] * 3, rel=0.01)


def test_an_overflow_leaves_no_number_behind():
    trend = trend_along(np.where(ROUNDS > 2800, np.nan, 1.5))
    assert trend.errors == (pytest.approx(1.5), np.inf, np.inf)


def test_a_minimiser_that_is_not_unique_is_judged_by_its_gap():
    flat = {"kind": "quadratic", "q": [[[1, 0], [0, 0]]] * 4, "b": [[1, 0]] * 4}
    flat |= {"constraint": "none", "start": [[0, 9], [0, 0], [0, 0], [0, 0]]}
    results = run(BASE | {"problem": flat, "algorithm": {"kind": "dps", "step": {"scale": 0.3}}})
    ideal = results.run(0)
    assert (ideal["measure"], ideal["verdict"]) == ("gap", "converging") and ideal[
        "residual"
    ] > 0.05
    assert "a gap of " in ideal["summary"] and "gap plus disagreement" in ideal["evidence"][0]


def test_a_floor_has_its_cause_though_the_run_without_faults_would_grow_later():
    faults = [{"kind": "straggler", "agents": [1], "factor": 3}, {"kind": "jitter", "time": "8ms"}]
    results = run(
        network={"topology": "ring", "agents": 4},
        problem={"kind": "least-squares", "samples": 24, "features": 3},
        rounds=120,
        look_ahead=4,
        run=[{"faults": faults, "protocol": {"mode": "async", "recovery": "running-sum"}}],
    )
    assert 'because of the fault "straggler"' in results.run(1)["summary"]


def test_no_floor_of_zero_is_promised_beside_a_liar():
    keys = {"network": {"topology": "ring", "agents": 4}, "algorithm": {"kind": "dps"}}
    liar = {"faults": [{"kind": "byzantine", "agents": [0]}]}
    scenario = ddps_sim.Scenario(**keys, problem={"features": 2}, run=[liar])
    assert ddps_sim.check(scenario)["runs"][1]["predicted_residual"] is None


def test_a_protocol_that_only_slows_a_run_is_not_blamed_beside_its_fault(no_advice):
    protocol = SLOTS | {"period": "2ms", "late": "use"}
    keys = {"algorithm": {"kind": "push-pull", "step": {"scale": 0.01}}}
    finding, _ = diagnosed({"faults": [LOSS], "protocol": protocol}, **keys)
    (cause,) = finding.causes
    assert cause.fault == "loss" and cause.without.harm > 2 * finding.control.harm
