"""The automatic choices and the diagnosis for each built-in kind, against their record."""

import json

import pytest
from helpers import run
from transcripts import assert_on_record, lines_of

import ddps_sim

KINDS = {
    "algorithms": {
        "network": {"topology": "ring", "agents": 4, "undirected": True},
        "problem": {"kind": "least-squares", "samples": 16, "features": 2, "constraint": "none"},
        "faults": [{"kind": "loss", "rate": 0.1}],
        "run": [
            {"algorithm": kind}
            for kind in (
                *("subgradient-push", "wbsd", "push-pull", "dextra", "push-diging", "frost"),
                *("extra", "nesterov", "admm", "choco"),
            )
        ],
    },
    "faults": {
        "network": {"topology": "complete", "agents": 3},
        "problem": {"kind": "quadratic", "features": 2, "constraint": "box"},
        "run": [
            {"faults": [fault]}
            for fault in (
                *("burst-loss", "switching", "delay", "churn", "noise", "quantize", "corrupt"),
                {"kind": "outage", "links": [[0, 1]], "down": "20ms", "up": "30ms"},
                {"kind": "partition", "agents": [0], "start": "50ms", "end": "100ms"},
                {"kind": "bandwidth", "rate": "20kbit/s"},
                {"kind": "crash", "agents": [1], "start": "50ms", "end": "90ms", "state": "forget"},
            )
        ],
    },
}


@pytest.mark.parametrize("family", KINDS)
def test_each_kind_gets_the_choices_and_the_diagnosis_on_record(family):
    results = run(rounds=100, look_ahead=5, **KINDS[family])
    told = ("name", "choices", "warnings", "breaks", "residual", "summary", "evidence", "advice")
    lines = []
    for each in results["runs"]:
        lines += ["", *(f"{key}: {json.dumps(each[key], ensure_ascii=False)}" for key in told)]
    assert_on_record(f"kinds_of_{family}", lines)


PROBLEMS = [
    {"kind": "logistic", "constraint": "none", "l2": 0.1, "split": "dirichlet"},
    {"kind": "logistic", "constraint": "l1-ball", "l1": 0.5, "holdout": 0.25, "intercept": True},
    {"kind": "least-squares", "constraint": "simplex", "standardize": True, "start": "random"},
    {"kind": "hinge", "constraint": "box"},
    {"kind": "absolute", "constraint": "none", "shares": [1, 2, 3, 4]},
    {"kind": "softmax"},
    {"kind": "geometric-median", "constraint": "none"},
    {"kind": "consensus"},
]


def choices_for(problem):
    late = {"faults": [{"kind": "jitter", "time": "20ms"}], "protocol": {"mode": "async"}}
    results = run(
        network={"topology": "ring", "agents": 4},
        problem={"features": 3} | problem,
        run=[late],
    )
    yield json.dumps(problem)
    yield from lines_of({key: results[key] for key in ("problem", "optimum", "setup")})
    for each in results["runs"]:
        yield from lines_of({key: each[key] for key in ("choices", "warnings", "residual", "gap")})


def test_each_problem_gets_the_optimum_and_the_step_on_record(verdicts_only):
    assert_on_record("problems", [line for each in PROBLEMS for line in choices_for(each)])


def test_each_topology_has_the_analysis_on_record():
    lines = []
    for topology in ("ring", "grid", "geometric", "exponential", "random"):
        network = {"topology": topology, "agents": 12}
        found = ddps_sim.check({"network": network, "problem": {"features": 2}})
        lines += ["", *lines_of({key: found[key] for key in found if key != "scenario"})]
    assert_on_record("topologies", lines)
