"""A rule that is marked as pure is played in the compiled loop, or the results say why not."""

import gc
import itertools
import os
import queue
import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import process, run

import ddps_sim
from ddps_sim import InputError
from ddps_sim.algorithms.ddps import DDPS
from ddps_sim.core.compiled import LazyLoop
from ddps_sim.solver.recording import loop

STEP = {"scale": 0.05}
KEYS = {"rounds": 20, "faults": ["loss"], "problem": {"samples": 40, "features": 4}}


def rule(change, marked=True, **members):
    """Plain averaging, with `change(v, x, local)` in place of the average v."""

    def update(self, state, mixed, local):
        v = change(mixed["x"], state["x"], local)
        return {"x": local.project(v - local.step * local.gradient(v))}

    members = {"start": lambda self, x, local: {"x": x}, "update": update} | members
    members |= {"kind": "mine", "pulled": ("x",), "__module__": __name__}
    made = type("Mine", (ddps_sim.Algorithm,), members)
    return (ddps_sim.pure(made) if marked else made)(step=STEP)


def lossy_run(**keys):
    return run(**KEYS | keys).run(1)


def assert_as_if_unmarked(change, why=None, **members):
    marked, plain = (lossy_run(algorithm=rule(change, each, **members)) for each in (True, False))
    assert plain["path"] == "python" and "not marked" in plain["why_in_python"]
    assert marked["path"] == ("python" if why else "compiled"), marked["why_in_python"]
    assert why in marked["why_in_python"] if why else marked["why_in_python"] is None
    assert "Unrecordable" not in str(marked["why_in_python"])
    np.testing.assert_allclose(marked["trials"][0]["x"], plain["trials"][0]["x"], 0, 1e-13)
    assert marked["curves"]["gradients"] == plain["curves"]["gradients"]


def two_largest(v, x, local):
    order = np.argsort(-abs(v), kind="stable")[:, :2]
    kept = x.copy()
    np.put_along_axis(kept, order, np.take_along_axis(v, order, 1), 1)
    return kept


def sorts_some_that_are_undefined(v, x, local):
    pull = np.maximum(local.gradient(x), 0)
    order = (-pull / pull * abs(v)).argsort(stable=True)[:, :3]
    kept = np.zeros_like(v)
    np.put_along_axis(kept, order, np.take_along_axis(v, order, 1), 1)
    return kept


def adds_to_its_own_array(v, x, local):
    total = same = 0.5 * v
    size = local.step
    size *= 2
    total += size * np.clip(x, max=0.1)
    return same + local.step


@pytest.mark.parametrize(
    "change",
    [
        lambda v, x, local: v + (local.round - 1) / (local.round + 2) * (v - x) / 4,
        lambda v, x, local: v - 0.1 * local.round**-0.7 * np.sign(x) * np.sqrt(abs(x)),
        lambda v, x, local: np.where(local.round > 7, v, -x) + np.where(x <= v, 0.01, 0),
        lambda v, x, local: v.clip(-0.02, [0.1, 0.2, 0.3, 0.01]) + (v >= x) * (0.1 * x**2),
        lambda v, x, local: v / (1 + np.linalg.norm(v - x, axis=1, keepdims=True)),
        lambda v, x, local: v - v.sum(axis=1)[:, None] / 9 + np.vecdot(x, v)[:, None] / 9,
        lambda v, x, local: v[:, ::-1] / (1 + local.in_degree) + 0.1 * x[:, [0]],
        lambda v, x, local: np.ones_like(v) - np.square(v) + np.zeros_like(x) - local.gradient(x),
        lambda v, x, local: v + 0.1 * (((v > 0) & (x < 0)) | (local.round == 3)).astype(float),
        two_largest,
        sorts_some_that_are_undefined,
        adds_to_its_own_array,
    ],
)
def test_plain_numpy_is_recorded(change):
    assert_as_if_unmarked(change)


def swallows_the_refusal(v, x, local):
    try:
        return v if local.round < 9 else -v
    except Exception:
        return v


def in_place(v, x, local):
    v *= 0.9
    return v


def keeps_a_note(v, x, local):
    earlier = getattr(local, "note", 0)
    local.note = x
    return v + 0.1 * earlier


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda v, x, local: v if local.round < 9 else x, "a branch on a value"),
        (lambda v, x, local: v * max(0.9, float(local.step)), "the numbers themselves"),
        (lambda v, x, local: np.array(v), "the numbers themselves"),
        (lambda v, x, local: v * {3: 0.5}.get(local.round, 1), "fails while it is recorded"),
        (lambda v, x, local: v + 0.01 * local.normal(4), "draws random numbers"),
        (lambda v, x, local: local.prox(v, 0.1), "proximal steps"),
        (lambda v, x, local: np.tanh(v), "uses tanh"),
        (lambda v, x, local: v - v.mean(axis=1, keepdims=True), "uses mean"),
        (lambda v, x, local: v[::-1], "rows of different agents"),
        (lambda v, x, local: v - v.sum(axis=0) / 99, "rows of different agents"),
        (lambda v, x, local: v * ((v > 0) + (x > 0)), "truths alone"),
        (lambda v, x, local: v * np.float32(0.9), "float32"),
        (lambda v, x, local: np.where(np.vecdot(x, x)[:, None] < 1, v, x), "rounding could tip"),
        (swallows_the_refusal, "a branch on a value"),
        (in_place, "in place"),
        (keeps_a_note, "keeps something on local"),
    ],
)
def test_what_cannot_be_recorded_gives_the_same_results_in_python(change, why):
    assert_as_if_unmarked(change, why)


def test_a_state_that_repeats_swaps_or_keeps_its_values_is_recorded():
    def update(self, state, mixed, local):
        x = mixed["x"] - local.step * local.gradient(state["a"] / 2 + state["b"] / 4 + state["c"])
        return {"x": x, "same": x, "a": state["b"], "b": state["same"], "c": state["c"]}

    def start(self, x, local):
        return {"x": x, "same": x, "a": x + 1, "b": x - 1, "c": x + 0.1}

    assert_as_if_unmarked(None, start=start, update=update, estimate=lambda self, s: 2 * s["a"])


def test_a_send_that_changes_the_state_is_not_recorded():
    def send(self, state, local):
        state["x"] = 0.9 * state["x"]
        return state

    assert_as_if_unmarked(lambda v, x, local: (v + x) / 2, "send changes the state", send=send)


def test_objects_that_refer_to_each_other_are_no_trouble():
    nodes = [SimpleNamespace() for _ in range(30)]
    for node in nodes:
        node.others = nodes
    assert_as_if_unmarked(lambda v, x, local: v * len(nodes) / 31)


def test_a_counter_on_local_is_found():
    def start(self, x, local):
        local.calls = []
        return {"x": x}

    with pytest.raises(InputError, match=r'changes "local\.calls"'):
        lossy_run(algorithm=rule(lambda v, x, local: local.calls.append(1) or v, start=start))


def test_a_stand_in_that_is_kept_is_found():
    first = {}

    def change(v, x, local):
        return v if isinstance(v, np.ndarray) else first.setdefault("x", x) + np.tanh(v)

    with pytest.raises(InputError, match='keeps a value from one call to the next in "first"'):
        lossy_run(algorithm=rule(change))


SCHEDULE = queue.Queue()  # of a class from another module
CALLS = []
COUNTER = itertools.count()
GENERATOR = np.random.default_rng(0)


def counts_its_calls(v, x, local):
    CALLS.append(1)
    return v if len(CALLS) < 10**6 else x


def tells_a_stand_in_from_round_10(v, x, local):
    return 0.5 * v if isinstance(local.round, int) and local.round >= 10 else v


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (counts_its_calls, 'changes "CALLS"'),
        (lambda v, x, local: v if next(COUNTER) < 10**6 else x, 'changes "COUNTER"'),
        (lambda v, x, local: SCHEDULE.put(1) or v, 'changes "SCHEDULE"'),
        (lambda v, x, local: v if GENERATOR.random() > 1e-9 else x, 'changes "GENERATOR"'),
        (lambda v, x, local: v if np.random.rand() > 1e-9 else x, "state of numpy.random"),
        (lambda v, x, local: v if random.random() > 1e-9 else x, "state of random"),
        (lambda v, x, local: v + np.random.default_rng().normal(size=4), "in round 1 what it gave"),
        (tells_a_stand_in_from_round_10, "in round 16 what it gave to local.gradient differed"),
    ],
)
def test_a_rule_that_wrongly_claims_to_be_pure_is_named(change, words):
    with pytest.raises(InputError, match=f'"mine".* is marked as pure, but .*{words}') as refused:
        lossy_run(algorithm=rule(change))
    assert refused.value.mend == "Remove @ddps_sim.pure from it."


def test_a_cache_is_no_effect():
    known = {}
    assert_as_if_unmarked(lambda v, x, local: known.setdefault("factor", 0.9) * v)


def test_a_tape_that_goes_wrong_late_is_noticed(monkeypatch):
    play = loop.play

    def wrong(first, end, addresses, tape, steps, *tables):
        play(first, end, addresses, tape, steps, *tables)
        if loop.Steps(*steps).rounds[end - 1] == 3072:
            tape[2][:] *= 1 + 1e-6

    monkeypatch.setattr(loop, "play", wrong)
    with pytest.raises(InputError, match="in round 3,072"):
        run(rounds=3100, options={"engine": "array"})


class Subclass(DDPS):
    kind = "subclass"


class Huber(ddps_sim.Problem):
    kind = "huber"
    curvature = 1.0

    def loss(self, scores, labels):
        size = np.abs(scores - labels)
        return np.where(size < 1, size**2 / 2, size - 0.5)

    def slope(self, scores, labels):
        return np.clip(scores - labels, -1, 1)


@ddps_sim.pure
class PureHuber(Huber):
    kind = "pure-huber"


def test_a_problem_may_be_marked_too():
    marked, plain = (lossy_run(problem=each(features=3)) for each in (PureHuber, Huber))
    assert (marked["path"], plain["path"]) == ("compiled", "python")
    np.testing.assert_allclose(marked["trials"][0]["x"], plain["trials"][0]["x"], 0, 1e-13)


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"algorithm": Subclass()}, '"subclass" is not marked'),
        ({"algorithm": "trimmed-mean"}, "a value for each link"),
        ({"algorithm": {"batch": 2}}, "batches"),
        ({"algorithm": {"send_every": 2}}, "silent"),
        ({"faults": ["noise"]}, "changes the numbers"),
        ({"problem": {"features": 2, "constraint": ["ball"] * 9 + ["box"]}}, "a set of its own"),
        ({"problem": {"features": 16, "samples": 400}, "trials": 6}, "matrix products"),
    ],
)
def test_the_results_say_what_kept_a_run_in_python(keys, why):
    found = lossy_run(**keys)
    assert found["path"] == "python" and why in found["why_in_python"]


def test_only_a_class_can_be_marked():
    with pytest.raises(InputError, match="for a whole class"):
        ddps_sim.pure(in_place)


def test_no_loop_has_fallen_back_to_a_slower_way_of_compiling():
    assert lossy_run()["path"] == "compiled"
    loops = [each for each in gc.get_objects() if type(each) is LazyLoop]
    assert len(loops) > 20 and not [each.__name__ for each in loops if each.failures]


@pytest.mark.slow
def test_with_numba_switched_off_the_rule_is_called_in_python():
    Path("plain.toml").write_text("rounds = 5\nlook_ahead = 1\nalgorithm.step.scale = 0.1")
    done = process("plain.toml", "--out", ".", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 0, done.stderr
    assert ddps_sim.Results.load(".").run(0)["why_in_python"] == "Numba is switched off"
