"""Each random fault against its law. Seeds are fixed, and tolerances are several deviations."""

import itertools

import numpy as np
import pytest
from helpers import events, only, ring, run, study, trial
from scipy import stats

import ddps_sim
from ddps_sim.faults.payloads import Byzantine, Corrupt, Noise, Quantize

ROUNDS, LINKS = 6000, [(0, 1), (1, 0)]
PAIR = {"network": {"edges": ring(2)}, "rounds": ROUNDS}
SLOTTED = {"mode": "slotted"}


def per_link(seen, kind):
    """[link, round]: how many such events."""
    return np.array(
        [
            np.bincount([e.round - 1 for e in only(seen, kind, link=k)], minlength=ROUNDS)
            for k in LINKS
        ]
    )


def spells(flags):
    return [len(list(run)) for flag, run in itertools.groupby(flags) if flag]


def uncorrelated(a, b):
    return abs(np.corrcoef(a, b)[0, 1]) < 0.05


def test_loss_has_its_rate_and_no_pattern():
    lost = per_link(events([{"kind": "loss", "rate": "20%"}], **PAIR), "drop")
    assert stats.binomtest(int(lost.sum()), lost.size, 0.2).pvalue > 0.001
    assert uncorrelated(*lost) and uncorrelated(lost[0, 1:], lost[0, :-1])


def test_two_losses_compose():
    lost = per_link(events([{"kind": "loss", "rate": 0.5}] * 2, **PAIR), "drop")
    assert lost.mean() == pytest.approx(0.75, abs=0.015)


def test_bursts_have_their_rate_and_length():
    lost = per_link(events([{"kind": "burst-loss", "rate": 0.3, "burst": 4}], **PAIR), "drop")
    assert lost.mean() == pytest.approx(0.3, abs=0.03)
    lengths = np.array(spells(lost[0]) + spells(lost[1]))
    assert lengths.mean() == pytest.approx(4, rel=0.1)
    assert (lengths == 1).mean() == pytest.approx(1 / 4, abs=0.05)
    assert abs(np.corrcoef(*lost)[0, 1]) < 0.1


def test_bursts_by_the_parameters_of_netem():
    fault = {"kind": "burst-loss", "p": 0.1, "r": 0.3, "loss_bad": 0.8, "loss_good": 0.05}
    lost = per_link(events([fault], **PAIR), "drop")
    assert lost.mean() == pytest.approx((0.1 * 0.8 + 0.3 * 0.05) / 0.4, abs=0.02)


def test_bursts_start_from_the_stationary_law():
    fault = {"kind": "burst-loss", "rate": 0.4, "burst": 50}
    seen = events([fault], rounds=1, network={"topology": "complete", "agents": 40})
    assert len(only(seen, "drop")) / (40 * 39) == pytest.approx(0.4, abs=0.045)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ({"kind": "uniform", "low": "2ms", "high": "6ms"}, stats.uniform(2, 4)),
        ({"kind": "normal", "mean": "10ms", "std": "2ms"}, stats.norm(10, 2)),
        ({"kind": "lognormal", "median": "5ms", "sigma": 0.7}, stats.lognorm(0.7, scale=5)),
        ({"kind": "exponential", "mean": "3ms"}, stats.expon(scale=3)),
        ({"kind": "pareto", "scale": "2ms", "shape": 1.5}, stats.pareto(1.5, scale=2)),
    ],
)
def test_latency_compute_and_delay_have_their_quantiles(law, expected):
    def transits(seen, link):
        return [(e.due - e.sent) / 1e6 for e in only(seen, "deliver", link=link)]

    network = {"edges": ring(2), "latency": law, "compute": law}
    seen = events(rounds=2000, network=network)
    began, sent = only(seen, "compute", agent=0), only(seen, "send", link=(0, 1))
    computes = [(b.time - a.time) / 1e6 for a, b in zip(began, sent, strict=True)]
    delayed = events(
        [{"kind": "delay", "time": law}], rounds=2000, network=network | {"latency": "0s"}
    )
    for sample in (transits(seen, (0, 1)), computes, transits(delayed, (0, 1))):
        assert stats.kstest(sample, expected.cdf).pvalue > 0.001
    assert abs(stats.spearmanr(*(transits(seen, link) for link in LINKS)).statistic) < 0.08


def test_jitter_is_uniform_and_reorders():
    seen = only(events([{"kind": "jitter", "time": "12ms"}], SLOTTED, **PAIR), "late", link=(0, 1))
    assert (
        stats.kstest([(e.due - e.sent) / 1e6 for e in seen], stats.uniform(5, 12).cdf).pvalue
        > 0.001
    )
    # With 6 ms between messages, one is overtaken by the next with chance (1/2)² / 2.
    arrivals = np.array([e.due for e in sorted(seen, key=lambda e: e.round)])
    assert (np.diff(arrivals) < 0).mean() == pytest.approx(1 / 8, abs=0.02)


def test_duplicates_have_their_rate():
    copies = per_link(events([{"kind": "duplicate", "rate": 0.3}], **PAIR), "deliver")
    assert copies.mean() == pytest.approx(1.3, abs=0.015) and uncorrelated(*copies)


def test_switching_has_its_rate_and_rhythm_and_loses_no_mass():
    fault = {"kind": "switching", "up": 0.7, "every": 3}
    down = per_link(events([fault], **PAIR), "absent")
    assert down.mean() == pytest.approx(0.3, abs=0.03)
    assert all(length % 3 == 0 for length in spells(down[0]))
    assert set(trial(run(faults=[fault]))["mass"].values()) == {0}


def test_a_narrow_link_queues_and_then_drops():
    fault = {"kind": "bandwidth", "rate": "1Mbit/s", "size": "1.5kB", "queue": 4}  # 12 ms each
    seen = events([fault], {"period": "6ms"}, **PAIR)
    transits = [(e.due - e.sent) / 1e6 for e in only(seen, "late", link=(0, 1))]
    assert transits[:3] == [17, 23, 29] and max(transits) == 5 + 5 * 12
    assert per_link(seen, "drop").mean() == pytest.approx(0.5, abs=0.002)


def test_the_size_of_a_message_comes_from_the_algorithm():
    seen = events(
        [{"kind": "bandwidth", "rate": "512kbit/s"}], {"period": "6ms"}
    )  # x and y: 64 bytes
    assert {e.due - e.sent for e in only(seen, "late")} == {6_000_000}


def test_outages_keep_their_window_and_rhythm():
    fault = {"kind": "outage", "start": "60ms", "end": "180ms", "down": "12ms", "up": "48ms"}
    assert [e.round for e in only(events([fault]), "drop", link=(0, 1))] == [11, 12, 21, 22]


@pytest.mark.parametrize(
    ("sides", "cut"),
    [
        ({"agents": [0]}, {(0, 1), (0, 2), (1, 0), (2, 0)}),
        ({"agents": [0], "one_way": True}, {(0, 1), (0, 2)}),
        ({"groups": [[2], [1]], "one_way": True}, {(2, 1), (2, 0), (1, 0)}),
    ],
)
def test_a_partition_cuts_its_links_and_heals(sides, cut):
    fault = {"kind": "partition", "end": "30ms", **sides}
    dropped = only(events([fault], network={"topology": "complete", "agents": 3}), "drop")
    assert {e.link for e in dropped} == cut and max(e.round for e in dropped) == 5


def test_a_random_fraction_has_its_size_and_changes_with_the_seed():
    fault = {"kind": "outage", "links": "30%"}
    first, second = ({e.link for e in only(events([fault], seed=seed), "drop")} for seed in (1, 2))
    assert len(first) == len(second) == 6 and first != second


def test_a_straggler_is_slow_in_its_share_of_rounds():
    seen = events([{"kind": "straggler", "factor": 3, "rate": 0.25}], **PAIR)
    pairs = zip(only(seen, "compute", agent=0), only(seen, "send", link=(0, 1)), strict=True)
    times = np.array([b.time - a.time for a, b in pairs]) / 1e6
    assert set(times) == {1, 3} and (times == 3).mean() == pytest.approx(0.25, abs=0.02)


def test_churn_has_exponential_spells():
    fault = {"kind": "churn", "up": "30ms", "down": "10ms"}
    seen = events([fault], {"mode": "async", "period": "3ms"}, **PAIR)
    spans = np.diff([e.time / 1e6 for e in only(seen, "crash", "restart", agent=0)])
    assert stats.kstest(spans[::2], stats.expon(scale=10).cdf).pvalue > 0.001
    assert stats.kstest(spans[1::2], stats.expon(scale=30).cdf).pvalue > 0.001


def test_the_same_fault_meets_the_same_drops_whatever_else_is_there():
    def drops(*faults, **protocol):
        return {(e.link, e.round) for e in only(events(faults, protocol), "drop")}

    loss = {"kind": "loss", "rate": 0.3}
    alone = drops(loss)
    assert drops({"kind": "jitter", "start": "1ms"}, loss, "noise", recovery="running-sum") == alone
    assert drops(loss | {"rate": 0.1}) < alone


def distorted(fault, values):
    payloads, generator = ddps_sim.Payloads(), np.random.default_rng(0)
    payloads.values, payloads.round = values.copy(), 1
    payloads.draw = lambda draw: draw(generator, *values.shape)
    return np.broadcast_to(fault.distort_all(payloads), values.shape)


def test_payload_faults_have_their_laws():
    truth = np.full((4000, 5), 0.123)
    noise = distorted(Noise(std=0.5), truth) - truth
    assert stats.kstest(noise.ravel(), stats.norm(0, 0.5).cdf).pvalue > 0.001
    assert distorted(Quantize(step=0.05), truth) == pytest.approx(0.1)
    dithered = distorted(Quantize(step=0.1, rounding="random"), truth).ravel()
    assert set(dithered) == {0.1, 0.2} and dithered.mean() == pytest.approx(0.123, abs=0.0015)
    struck = np.count_nonzero(distorted(Corrupt(rate=0.2), 0 * truth), axis=1)
    assert max(struck) == 1 and np.mean(struck) == pytest.approx(0.2, abs=0.02)

    def lie(attack):
        return distorted(Byzantine(agents=[0], attack=attack, value=2), truth).ravel()

    assert set(lie("constant")) == {2} and set(lie("sign-flip")) == {-0.246}
    assert stats.kstest(lie("random"), stats.norm(0, 2).cdf).pvalue > 0.001


@pytest.mark.parametrize("keys", [{"loss_bad": 0.5}, {"loss_good": 0.1}])
def test_a_key_of_the_two_states_is_never_ignored_beside_a_burst_s_rate(keys):
    with pytest.raises(ddps_sim.InputError, match="mixes two descriptions"):
        study(faults=[{"kind": "burst-loss", "rate": 0.2, **keys}])
