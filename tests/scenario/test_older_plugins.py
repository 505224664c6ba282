"""Plugins of 0.1.0 and 0.2.0 whose methods have the name and the form of a later hook."""

from functools import partial

import numpy as np
import pytest
from helpers import run, trial

import ddps_sim
from ddps_sim.faults.payloads import Byzantine, Corrupt, Noise, Quantize


class Lazy(ddps_sim.Algorithm):
    kind, pulled = "lazy", ("told",)

    def start(self, x, local):
        return {"x": x, "told": x}

    def sends(self, state, local):
        return np.linalg.norm(state["x"] - state["told"], axis=1, keepdims=True) > 0.02

    def send(self, state, local):
        return {"told": np.where(self.sends(state, local), state["x"], state["told"])}

    def update(self, state, mixed, local):
        told = self.send(state, local)["told"]
        x = state["x"] + mixed["told"] - told - local.step * local.gradient(state["x"])
        return {"x": local.project(x), "told": told}


def chosen(rule, state, local):
    return [np.where(rule.sends(state, local), state[new], state["told"]) for new in "x"][0]  # noqa: RUF015


class ThroughAFunction(Lazy):
    kind = "through-a-function"
    sent: int = 0

    def send(self, state, local):
        return {"told": chosen(self, state, local) + self.sent + state.get("sent", 0)}


class AlsoReads(Lazy):
    kind = "also-reads"

    def send(self, state, knowledge):
        speaks = self.sends(state, knowledge) & knowledge.sent
        return {"told": np.where(speaks, state["x"], state["told"])}


def lazy_run(rule, fault):
    return run(
        rounds=40,
        network={"topology": "ring", "agents": 4, "undirected": True},
        problem={"features": 3},
        algorithm=rule(step={"scale": 0.05}),
        run=[{"faults": [fault], "protocol": {"mode": "slotted", "period": "20ms"}}],
    )


def notes(results):
    return " ".join(results["setup"]["notes"])


@pytest.mark.parametrize("rule", [Lazy, ThroughAFunction])
@pytest.mark.parametrize(
    ("fault", "as_in_0_2_0"),
    [
        ({"kind": "loss", "rate": 0.3}, [-0.80449249, 0.4141001, 0.22731979]),
        ("bandwidth", [-0.84933771, 0.45142426, 0.27357191]),
    ],
)
def test_a_sends_that_the_class_calls_is_its_helper(rule, fault, as_in_0_2_0):
    results = lazy_run(rule, fault)
    assert trial(results)["messages"]["sent"] == 320
    np.testing.assert_allclose(trial(results)["x"][0], as_in_0_2_0, atol=1e-7)
    assert "taken as its own helper" in notes(results) and not results.run(1)["warnings"]


def test_it_is_the_hook_if_the_class_also_reads_who_sent():
    results = lazy_run(AlsoReads, {"kind": "loss", "rate": 0.3})
    assert trial(results)["messages"]["sent"] == 154  # as in 0.3.0
    assert "taken as the hook" in notes(results)


class Rounds(ddps_sim.PayloadFault):
    kind = "rounds"

    def distort(self, value, generator):
        return np.round(value, 2)


class WithAHelper(ddps_sim.PayloadFault):
    kind = "with-a-helper"

    def distort_all(self, value):
        return np.round(value, 2)

    def distort(self, value, generator):
        return self.distort_all(value)


class WithBoth(ddps_sim.PayloadFault):
    kind = "with-both"

    def distort_all(self, payloads):
        return np.round(payloads.values, 2)

    def distort(self, value, generator):
        return 0 * value


class OverQuantize(Quantize):
    kind = "over-quantize"
    distort = Rounds.distort


class OverNoise(Noise):
    kind = "over-noise"
    distort_all = WithAHelper.distort_all
    distort = WithAHelper.distort


class OverAPlugin(WithBoth):
    kind = "over-a-plugin"
    distort = Rounds.distort


class UnderSuper(Quantize):
    kind = "under-super"

    def distort_all(self, payloads):
        return np.round(super().distort_all(payloads), 2)


def estimates(fault):
    return trial(run(faults=[fault], rounds=20))["x"]


@pytest.mark.parametrize(
    "fault",
    [WithAHelper, WithBoth, OverQuantize, OverNoise, OverAPlugin, partial(UnderSuper, step=1e-13)],
)
def test_the_method_that_a_payload_fault_meant_is_the_one_that_is_called(fault):
    assert estimates(fault()) == estimates(Rounds()) != estimates("delay")


def test_a_note_says_which_method_is_called():
    assert "as its own helper" in notes(run(faults=[WithAHelper()], rounds=2))
    assert 'does not call "distort"' in notes(run(faults=[WithBoth()], rounds=2))


def calling_super(parent):
    class Child(parent):
        kind = "child"

        def distort(self, value, generator):
            return super().distort(value, generator)

    return Child


@pytest.mark.parametrize(
    ("parent", "keys", "expected"),
    [
        (Quantize, {"step": 0.5}, lambda value, luck: [0.5, 1.0, -2.0]),
        (Noise, {"std": 2}, lambda value, luck: value + luck.normal(0, 2, 3)),
        (Corrupt, {"rate": 0}, lambda value, luck: value),
        (Byzantine, {"agents": [0], "attack": "constant", "value": 7}, lambda value, luck: [7] * 3),
    ],
)
def test_a_subclass_can_build_on_a_built_in_distort(parent, keys, expected):
    value, luck = np.array([0.3, 1.1, -2.0]), partial(np.random.default_rng, 0)
    found = calling_super(parent)(**keys).distort(value, luck())
    np.testing.assert_allclose(found, expected(value, luck()))


def test_what_distort_cannot_know_is_refused():
    with pytest.raises(ddps_sim.InputError, match=r"payloads\.round.*write distort_all"):
        estimates(calling_super(Noise)(decay=0.9))
