"""A plugin keeps working when a later release uses one of its names."""

import inspect
import types
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from helpers import command, run, trial

import ddps_sim
from ddps_sim import Fate
from ddps_sim.core.hooks import FIRST_NAMES, hooks
from ddps_sim.core.progress import Progress
from ddps_sim.play.session import LiveSession
from ddps_sim.scenario.plugins import RESERVED, build_catalog

# For each base class, the least that a plugin can be, and where a scenario names it.
BODIES = {
    "LinkFault": {"fate": lambda self, message: Fate(lost=message.random() < 0.2)},
    "AgentFault": {"slowdown": lambda self, work: 1 + work.random()},
    "PayloadFault": {"distort": lambda self, value, generator: 0.9 * value},
    "Algorithm": {
        "pulled": ("x",),
        "start": lambda self, x, local: {"x": x},
        "update": lambda self, s, mixed, local: {
            "x": local.project(mixed["x"] - local.step * local.gradient(s["x"]))
        },
    },
    "Problem": {
        "curvature": 1.0,
        "loss": lambda self, scores, labels: (scores - labels) ** 2 / 2,
        "slope": lambda self, scores, labels: scores - labels,
    },
    "FunctionProblem": {
        "evaluate": lambda self, x, agent: (x @ x / 2 - agent * x[0], x - [agent, 0])
    },
    "ConvexSet": {"project": lambda self, points: points.clip(-0.1, 0.1)},
}
FAMILIES = {
    "fault": "LinkFault",
    "algorithm": "Algorithm",
    "problem": "Problem",
    "set": "ConvexSet",
}


def plugin(base, kind="mine", **body):
    whole = {"kind": kind, "__module__": __name__, **BODIES[base], **body}
    return types.new_class("Mine", (getattr(ddps_sim, base),), {}, lambda ns: ns.update(whole))


def results_with(base, part, **own):
    table, keys = {"kind": part.kind, **own}, {"problem": {"features": 2}, "faults": ["loss"]}
    if base.endswith("Fault"):
        keys["faults"] = [table]
    elif base == "Algorithm":
        keys["algorithm"] = table
    else:
        keys["problem"] |= {"constraint": table} if base == "ConvexSet" else table
    return run(network={"agents": 4}, rounds=20, **keys, options={"plugins": [part]})


def later_names(base):
    ours = getattr(ddps_sim, base)
    names = {*dir(ours), *ours.model_fields} - set(dir(ddps_sim.core.parts.Part))
    names -= set(ours.__pydantic_decorators__.model_validators)
    assert not [n for n in names if n[0] == "_" != n[1]], "write such a helper as a function"
    return sorted({n for n in names if not n.startswith("__")} - set(FIRST_NAMES[base].split()))


def as_fields(names):
    return {"__annotations__": dict.fromkeys(names, int), **dict.fromkeys(names, 2)}


def as_methods(names):
    return dict.fromkeys(names, lambda self, *, own: 2)


def as_constants(names):
    return {"__annotations__": dict.fromkeys(names, ClassVar[list]), **{n: [2] for n in names}}


@pytest.mark.parametrize("form", [as_fields, as_methods, as_constants])
@pytest.mark.parametrize("base", BODIES)
def test_every_later_name_can_be_a_plugins_own(base, form):
    names = later_names(base)
    part, plain = plugin(base, **form(names)), results_with(base, plugin(base))
    results = results_with(base, part, **dict.fromkeys(names, 3) if form is as_fields else {})
    assert trial(results)["x"] == trial(plain)["x"] and names
    assert results.run(1)["summary"] == plain.run(1)["summary"]
    assert any("has its own" in note for note in results["setup"]["notes"])
    for name in names:  # the plugin's own code still sees its own
        own = getattr(part(), name)
        assert (own(own=0) if inspect.ismethod(own) else own) in (2, [2])


@pytest.mark.slow
@pytest.mark.parametrize("base", BODIES)
def test_no_stage_reads_a_plugins_own_name(base):
    """Not the longer runs, the test runs, the experiments, the search or the live page."""

    def touched(self, *, own):
        raise AssertionError

    class Untouchable:
        def __get__(self, part, owner):
            assert not isinstance(part, ddps_sim.core.parts.Part), (
                "ddps-sim read a name that belongs to the plugin"
            )
            return touched

        __call__ = touched

    names = later_names(base)
    part = plugin(
        base, __annotations__=dict.fromkeys(names, ClassVar), **dict.fromkeys(names, Untouchable())
    )
    faults = ["loss", "mine"] if base.endswith("Fault") else ["loss"]
    keys = {"rounds": 100, "look_ahead": 4, "network": {"agents": 4}, "faults": faults}
    keys["problem"] = {"features": 2} | ({"kind": "mine"} if base.endswith("Problem") else {})
    keys["problem"] |= {"constraint": "mine"} if base == "ConvexSet" else {}
    keys["algorithm"] = "mine" if base == "Algorithm" else "ddps"
    scenario = ddps_sim.Scenario(plugins=[part], **keys)
    assert run(scenario, options={"explain": True, "out": "out"}).run(1)["summary"]
    assert ddps_sim.check(scenario)["runs"]
    assert ddps_sim.worst(scenario, effort=0.001, longest_period=3)["drops"]
    lab = LiveSession(scenario, [])
    assert lab.scene(lab.presets[0].controls, Progress())


def test_an_attribute_is_the_same_whoever_asks():
    part = plugin("Algorithm", __annotations__={"ridge": float}, ridge=0.5)
    child = types.new_class("Child", (part,), {}, lambda ns: ns.update(__module__=__name__))
    for each in (part(), child()):
        assert eval("each.ridge", {"__name__": "ddps_sim.solver", "each": each}) == 0.5
        assert hooks(each).ridge == 0


@pytest.mark.parametrize("family", FAMILIES)
def test_every_later_kind_can_be_a_plugins_own(family):
    base = FAMILIES[family]
    plain = results_with(base, plugin(base))
    for kind in build_catalog()[family].keys() - set(RESERVED[family].split()):
        results = results_with(base, plugin(base, kind))
        assert np.allclose(trial(results, 0)["x"], trial(plain, 0)["x"])
        assert any("in place of the built-in" in note for note in results["setup"]["notes"])


def test_an_own_field_may_be_required_and_is_not_handed_to_another_kind():
    part = plugin("Algorithm", __annotations__={"batch": int, "needs": int}, batch=2)
    with pytest.raises(ddps_sim.InputError, match='"needs" is missing'):
        part()
    ours = run(algorithm=part(batch=1, needs=1), run=[{"algorithm": "ddps"}])
    assert trial(ours)["x"] == trial(run(), 0)["x"]


def test_a_problems_own_optimum_is_not_taken_for_the_minimiser():
    part = plugin("Problem", __annotations__={"optimum": list[float]}, optimum=[9.0, 9.0])
    assert results_with("Problem", part)["optimum"]["accuracy"] < 1e-9


@pytest.mark.slow
def test_an_own_name_reaches_a_worker():
    Path("mine.py").write_text(
        "from ddps_sim import *\nclass Radio(LinkFault):\n  kind = 'radio'\n"
        "  delivery_rate: Rate = 0.8\n"
        "  def fate(self, m): return Fate(lost=m.random() > self.delivery_rate)\n"
    )
    Path("s.toml").write_text("rounds = 9\nfaults = [{ kind = 'radio', delivery_rate = 0 }]")
    done = command("s.toml", "--plugin", "mine.py", "--jobs", 2, "--json")
    assert '"sent":180,"delivered":0' in done.out


def test_a_squeezed_slope_works_and_a_transposed_one_is_refused():
    plain = results_with("Problem", plugin("Problem"))
    squeezed = plugin("Problem", slope=lambda self, scores, labels: np.squeeze(scores - labels))
    assert trial(results_with("Problem", squeezed))["x"] == trial(plain)["x"]
    for slip in (np.transpose, np.ravel):
        part = plugin(
            "Problem", slope=lambda self, scores, labels, slip=slip: slip(scores - labels)
        )
        with pytest.raises(ddps_sim.InputError, match=r'"mine".*in the shape of the scores'):
            run(problem=part(features=3))  # ten agents with ten rows each, so the shape is the same
