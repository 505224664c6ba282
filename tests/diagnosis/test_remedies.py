"""Which remedies are worth a try, and when a floor counts as a bias."""

import numpy as np
import pytest
from helpers import ROOT, judged, study

import ddps_sim
from ddps_sim.diagnosis import remedies

FIXED = {"epsilon": 0.1, "step": {"scale": 0.02}}
SUMS = {"protocol.recovery": "running-sum"}
SKIP = {"protocol.missing": "skip"}


def every_remedy(faults=(), protocol=None, algorithm=FIXED):
    keys = {"faults": list(faults), "protocol": protocol or {}, "algorithm": algorithm}
    return remedies.candidates(study(run=[keys]).plans[1], [], every=True)


def test_a_perfect_network_leaves_only_the_method_to_change():
    found = every_remedy()
    steps = [remedy["algorithm.step.scale"] for remedy in found[1:]]
    assert found[0] == {"algorithm.epsilon": "auto"}
    assert steps == [0.005, 0.08]


@pytest.mark.parametrize(
    ("faults", "protocol", "wanted", "unwanted"),
    [
        (["loss"], {}, [SUMS, remedies.RETRANSMIT, SKIP], [remedies.USE_LATE, remedies.WAIT]),
        (["loss"], {"recovery": "running-sum"}, [SKIP], [SUMS]),
        (
            ["loss"],
            {"mode": "sync"},
            [{"protocol.mode": "slotted", **remedies.USE_LATE, **SUMS}],
            [],
        ),
        (
            ["loss"],
            {"mode": "sync", "timeout": "20ms"},
            [{"protocol.recovery": "retransmit", **remedies.USE_LATE}],
            [],
        ),
        (
            [{"kind": "delay", "time": "4ms"}],
            {"period": "6ms"},
            [remedies.WAIT, remedies.USE_LATE, {"protocol.period": "12ms"}],
            [remedies.RETRANSMIT],
        ),
        ([{"kind": "crash", "agents": [1]}], {}, [{"protocol.evict": "60ms"}], []),
    ],
)
def test_the_remedies_fit_the_faults_and_the_protocol(faults, protocol, wanted, unwanted):
    found = every_remedy(faults, protocol)
    assert [remedy for remedy in wanted + unwanted if remedy in found] == wanted


def test_a_method_without_mass_gets_running_sums_only_with_another_method():
    found = every_remedy(["loss"], algorithm={"kind": "dps"})
    assert SUMS not in found
    assert {"algorithm.kind": "ddps", **SUMS} in found


@pytest.mark.parametrize(("rate", "verdict"), [(0.001, "converging"), (0.01, "biased")])
def test_a_floor_far_below_the_error_is_a_bias_only_if_it_is_high(rate, verdict, verdicts_only):
    lossy = judged(
        rounds=100,
        look_ahead=3,
        network={"topology": "ring", "agents": 3},
        problem={"kind": "quadratic", "q": np.ones((3, 1, 1)), "b": [[3.0], [-1.0], [-0.5]]},
        algorithm={"step": {"scale": 0.1}},
        run=[{"faults": [{"kind": "loss", "rate": rate, "links": [[0, 1]]}]}],
    ).run(1)
    assert 0 < lossy["predicted_residual"] < lossy["checked"]["residual"] / 4
    assert lossy["verdict"] == verdict


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_weight_that_is_lost_with_its_messages_is_won_back_by_the_same_method():
    keys = {"network": {"topology": "ring", "agents": 5}, "problem": {"features": 2}}
    lossy = {"algorithm": "push-diging", "faults": [{"kind": "loss", "rate": 0.2}]}
    lossy = judged(rounds=500, look_ahead=2, **keys, **lossy).run(1)
    assert "weight that vanishes" in lossy["summary"]
    assert lossy["advice"].startswith('Set protocol.recovery = "running-sum". It was tried')


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["push-pull", "exact-diffusion", "dual-averaging"])
def test_a_method_that_needs_one_set_is_told_so(kind):
    changes = {"run": [{"algorithm": kind}], "rounds": 500, "look_ahead": 8}
    scenario = ddps_sim.Scenario.load(ROOT / "scenarios" / "private_sets.toml", changes)
    found = ddps_sim.run(scenario).run(1)
    assert "all agents know the same set" in found["summary"]
    assert found["advice"].startswith('Set algorithm.kind = "dagp". It was tried')
