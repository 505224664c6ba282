"""Kinds from outside the package."""

import json
import os
import textwrap
from pathlib import Path

import numpy as np
import pytest
from helpers import command, process, run, trial

import ddps_sim
from ddps_sim import Fate

PLUGIN = '''
from ddps_sim import Fate, LinkFault

class EveryNth(LinkFault):
    """Loses every nth message."""

    kind = "every-nth"
    n: int = 3
    """How often."""

    def fate(self, message):
        return {answer}
'''
SCENARIO = 'rounds = 30\nproblem.features = 3\n[[run]]\nfaults = [{ kind = "every-nth", n = 5 }]\n'


def with_plugin(*words, answer="Fate(lost=message.round % self.n == 0)"):
    Path("mine.py").write_text(PLUGIN.format(answer=answer))
    Path("s.toml").write_text(SCENARIO)
    return command(*words, "--plugin", "mine.py")


def dropped(output):
    return json.loads(output)["runs"][1]["trials"][0]["messages"]["dropped"]


def test_a_file_adds_a_kind_for_that_command_only():
    assert dropped(with_plugin("s.toml", "--json").out) == 6 * 20
    listed = " ".join(with_plugin("list", "every-nth").out.split())
    assert "Loses every nth message. n How often. [3]" in listed
    assert 'no fault kind "every-nth"' in command("s.toml").err


@pytest.mark.slow
def test_an_entry_point_adds_a_kind():
    with_plugin("list")
    package = Path("mine-1.0.dist-info")
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[ddps_sim.plugins]\nmine = mine:EveryNth\n")
    done = process("s.toml", "--json", env=os.environ | {"PYTHONPATH": str(Path.cwd())})
    assert dropped(done.stdout) == 6 * 20


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        ("1 / 0", 'mine.py: line 12: the plugin "every-nth" raised ZeroDivisionError'),
        ("Fate(delay=-1)", '"every-nth" (class EveryNth) returned a delay of -1'),
        ("Fate(delay=float('nan'))", "returned a delay of nan"),
        ("Fate(delay='5ms')", "returned a delay of '5ms'"),
        ("Fate(delay=-1 if message.round == 29 else 0)", "returned a delay of -1"),
        ("Fate(duplicates=0.5)", "not a whole number"),
        ("Fate(lost=0.3)", "lost=0.3, not true or false"),
        ("setattr(self, 'n', 1)", "Mend EveryNth.fate. Keep state in"),
        ("True", "returned True, not a Fate"),
        ("(", "mine.py: line 12: loading the plugin raised SyntaxError"),
    ],
)
def test_a_plugin_that_misbehaves_is_named(answer, complaint):
    done = with_plugin("s.toml", answer=answer)
    assert done.status == 2 and complaint in done.err


def test_an_error_in_a_worker_is_named_too():
    done = with_plugin("s.toml", "--jobs", 2, "--set", "run.0.protocol.mode=sync", answer="1 / 0")
    assert done.status == 2 and 'the plugin "every-nth" raised ZeroDivisionError' in done.err


def test_the_array_engine_names_the_fault_in_its_way():
    done = with_plugin("s.toml", "--engine", "array")
    assert done.status == 2 and 'cannot run the fault "every-nth"' in done.err


def test_a_kind_cannot_be_taken_twice():
    Path("twice.py").write_text(
        textwrap.dedent(PLUGIN).format(answer=None).replace("every-nth", "loss")
    )
    assert 'the kind "loss", which is taken' in command("list", "--plugin", "twice.py").err


class Coin(ddps_sim.LinkFault):
    kind = "coin"
    vectorised = True

    def fate(self, message):
        return Fate(lost=(message.random() < 0.5) & (message.sender == "0"))


def test_a_vectorised_plugin_runs_in_both_engines():
    simpy, array = (run(faults=[Coin()], options={"engine": name}) for name in ("simpy", "array"))
    assert trial(simpy)["fingerprint"] == trial(array)["fingerprint"]
    assert 70 < trial(array)["messages"]["dropped"] < 130


class Huber(ddps_sim.Problem):
    kind = "huber"
    curvature = 1.0

    def loss(self, scores, labels):
        size = np.abs(scores - labels)
        return np.where(size < 1, size**2 / 2, size - 0.5)

    def slope(self, scores, labels):
        return np.clip(scores - labels, -1, 1)


class Orthant(ddps_sim.ConvexSet):
    kind = "orthant"
    bounded = False

    def project(self, points):
        return np.maximum(points, 0)


class Averaging(ddps_sim.Algorithm):
    kind = "averaging"
    pulled = ("x",)

    def start(self, x, local):
        return {"x": x}

    def update(self, state, mixed, local):
        return {"x": local.project(mixed["x"] - local.step * local.gradient(state["x"]))}


def test_algorithms_problems_and_sets_plug_in_too():
    results = run(
        rounds=1000,
        network={"topology": "complete"},
        problem={"kind": "huber", "constraint": "orthant", "features": 6},
        run=[{"algorithm": Averaging(), "faults": ["loss"]}],
        options={"plugins": [Huber, Orthant]},
    )
    assert results.optimum.min() == 0
    assert [each["verdict"] for each in results["runs"]] == ["converging"] * 2
    assert results.run(1)["residual"] < 0.03


SLIPS = [
    ("LinkFault", "def fate(message): pass", "Write it as fate(self, message)"),
    ("LinkFault", "rate = 0.3", "Give it a type"),
    ("LinkFault", "a: np.ndarray\n  def fate(self, m): pass", "a scenario cannot hold"),
    ("AgentFault", "def slow_down(self, work): pass", "neither slowdown nor downtimes"),
    ("AgentFault", "def downtimes(self, g): return (0.1, 0.2)", 'the plugin "slip" failed'),
    ("Algorithm", "start = lambda s, x, l: {'x': x}\n  update = lambda s, a, b, c: a", "no value"),
    ("PayloadFault", "def distort_all(self, p): pass", "not an array like the values"),
    ("PayloadFault", "def distort_all(self, p): return p.values.T", "not an array like the values"),
    ("ConvexSet", "def project(self, x): pass", "same shape"),
    ("ConvexSet", "def project(self, x): return x / np.linalg.norm(x)", "each row by itself"),
    (
        "Problem",
        "loss = lambda p, s, y: s**2\n  slope = lambda p, s, y: -2 * s",
        "not the derivative",
    ),
]


@pytest.mark.parametrize(("base", "body", "complaint"), SLIPS)
def test_a_slip_in_a_plugin_is_explained(base, body, complaint):
    header = f"import numpy as np, ddps_sim\nclass Slip(ddps_sim.{base}):\n  kind = 'slip'\n"
    Path("slip.py").write_text(f"{header}  {body}\n")
    keys = {"Algorithm": "algorithm", "ConvexSet": "problem.constraint", "Problem": "problem"}
    Path("s.toml").write_text(f"{keys[base]} = 'slip'" if base in keys else "faults = ['slip']")
    done = command("s.toml", "--plugin", "slip.py", "--set", "rounds=3")
    assert done.status == 2 and complaint in done.err


class Written(ddps_sim.LinkFault):
    kind = "written"
    extra: ddps_sim.RandomDuration = "2ms"

    def fate(self, message):
        return Fate(delay=message.draw(self.extra))


def test_a_default_can_be_written_as_in_a_scenario():
    assert trial(run(faults=[Written()], protocol={"mode": "sync"}))["sim_time"] == 50 * 0.008


class Shrink(ddps_sim.PayloadFault):
    kind = "shrink"

    def distort(self, value, generator):
        return value * generator.random(value.size)


class ShrinkAll(ddps_sim.PayloadFault):
    kind = "shrink"

    def distort_all(self, payloads):
        return payloads.values * payloads.random()


def test_a_payload_fault_gets_the_same_numbers_for_all_links_as_for_one():
    one, every = (run(faults=["switching", f(links="50%")], trials=3) for f in (Shrink, ShrinkAll))
    assert one.estimates(1).tolist() == every.estimates(1).tolist()
    assert one.run(1)["residual"] != run(faults=["switching"], trials=3).run(1)["residual"]


def test_a_payload_fault_is_told_the_ends_of_each_row_s_link():
    seen = set()

    class Watching(ddps_sim.PayloadFault):
        kind = "watching"
        vectorised = True

        def distort_all(self, payloads):
            seen.update(zip(payloads.sender.tolist(), payloads.receiver.tolist(), strict=True))
            return payloads.values

    run(faults=[Watching(agents=[1])], network={"topology": "ring", "agents": 3}, trials=2)
    assert seen == {("1", "2")}
