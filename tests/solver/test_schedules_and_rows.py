"""Step schedules, a run's own length, and rows that a rule names."""

import numpy as np
import pytest
from helpers import run, study, trial, weights
from scipy import sparse, stats

import ddps_sim
from ddps_sim.problems.batches import DrawnRows, sample_rows

ENGINES = pytest.mark.parametrize("engine", ["simpy", "array"])
SQUARES = {"kind": "least-squares", "samples": 43, "features": 3, "constraint": "none"}


def gradients(objective, x):
    """Of least squares, one agent at a time."""
    pairs = zip(objective.rows, objective.labels, objective.counts, x, strict=True)
    return np.array([(r[:n] @ own - y[:n]) @ r[:n] for r, y, n, own in pairs])


@ENGINES
@pytest.mark.parametrize(
    ("step", "size"),
    [
        ({"scale": 0.1, "offset": 9}, lambda k: 0.1 / (k + 9) ** 0.5),
        ({"scale": 0.02, "power": 0, "warmup": 8}, lambda k: 0.02 * min(1, k / 8)),
        (
            {"scale": 0.05, "milestones": [10, 20], "factor": 0.5, "warmup": 3, "offset": 1},
            lambda k: 0.05 / (k + 1) ** 0.5 * min(1, k / 3) * 0.5 ** ((k > 10) + (k > 20)),
        ),
        (lambda k: 0.02 * (1 + np.cos(np.pi * k / 30)), None),
        ({"schedule": [3, 2, 1], "scale": 0.01}, lambda k: 0.01 * max(1, 4 - k)),
    ],
)
def test_a_schedule_gives_the_steps_of_its_formula(engine, step, size):
    keys = {"problem": SQUARES, "rounds": 30, "algorithm": {"epsilon": 0.1, "step": step}}
    task = study(**keys).plans[0].task
    A, B = weights(task.graph)
    x = y = np.zeros(task.start.shape)
    for k in range(1, 31):
        pull = (size or step)(k) * gradients(task.objective, x)
        x, y = A @ x + 0.1 * y - pull, x - A @ x + B @ y - 0.1 * y
    np.testing.assert_allclose(run(**keys, options={"engine": engine}).estimates(0)[0], x)


def test_an_offset_does_not_shorten_the_first_automatic_step():
    class Careful(Svrg):
        kind = "careful"

        def automatic_step(self, setup):
            return 0.02

    (plan,) = study(problem=SQUARES, algorithm=Careful(step={"offset": 99})).plans
    assert plan.task.algorithm.step.sizes(np.array([1])) == pytest.approx(0.02)
    assert "The step's scale is 0.2, " in plan.choices[0]


def test_a_function_is_saved_as_its_values_and_asked_about_no_later_round(tmp_path):
    def falling(k):
        assert k <= 50
        return 0.05 * (1 - k / 50)

    first = run(algorithm={"step": falling}, look_ahead="auto", options={"out": tmp_path})
    assert first.run(0)["checked"]["rounds"] == 50
    np.testing.assert_array_equal(run(tmp_path).estimates(0), first.estimates(0))


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda k: 0.1 - k / 100, "gives -0.01 in round 11"),
        (lambda k: 1 / (k - 3), "gives -0.5 in round 1"),
        (lambda k: [1][k], "raised IndexError.* in round 1"),
        ({"schedule": []}, "not a list of numbers"),
        ({"schedule": [1, "a"]}, "gives 'a' in round 2"),
        ({"factor": 0.5}, "Add milestones"),
    ],
)
def test_a_bad_schedule_is_refused(step, words):
    with pytest.raises(ddps_sim.InputError, match=words):
        run(algorithm={"step": step})


def test_a_run_with_its_own_rounds_is_that_of_a_scenario_of_that_length(tmp_path):
    lossy = {"faults": [{"kind": "loss", "rate": 0.2}]}
    results = run(run=[lossy | {"rounds": 80}], options={"out": tmp_path})
    assert [trial(results, at)["rounds"] for at in (0, 1)] == [50, 80]
    longer = run(run=[lossy], rounds=80)
    np.testing.assert_array_equal(results.estimates(1), longer.estimates(1))
    assert results.run(1)["control"]["residual"] == longer.run(0)["residual"]
    assert not results.run(1)["control"]["is_ideal"]
    assert trial(run(tmp_path))["rounds"] == 80
    assert "On what budget" in (tmp_path / "report.html").read_text()


class Svrg(ddps_sim.Algorithm):
    """It keeps the rows that it drew, so that a test can follow it."""

    kind = "svrg"
    pulled = ("x",)

    def start(self, x, local):
        return {"x": x, "anchor": x, "full": local.gradient(x), "rows": local.sample(3)}

    def update(self, state, mixed, local):
        rows = local.sample(3)
        change = local.gradient(state["x"], rows) - local.gradient(state["anchor"], rows=rows)
        return state | {"x": mixed["x"] - local.step * (change + state["full"]), "rows": rows}


@ENGINES
def test_named_rows_serve_two_points_and_are_counted(engine):
    drawn = {}

    def note(x, at):
        drawn[at.round] = at.state["rows"]
        return 0

    keys = {"problem": SQUARES, "rounds": 12, "algorithm": Svrg(step={"scale": 0.02})}
    results = run(**keys, options={"engine": engine, "metrics": {"n": ddps_sim.Metric(note)}})
    task = study(**keys).plans[0].task
    objective = task.objective
    A, _ = weights(task.graph)
    x = np.zeros(task.start.shape)
    full = gradients(objective, x)
    for k in range(1, 13):
        rows = np.take_along_axis(objective.rows, drawn[k][..., None], axis=1)
        change = np.einsum("ari,arj,aj->ai", rows, rows, x) * objective.counts[:, None] / 3
        x = A @ x - 0.02 / k**0.5 * (change + full)
    np.testing.assert_allclose(results.estimates(0)[0], x)
    used = 10 + 12 * (6 / objective.counts).sum()
    assert results.curve(0, "gradient-evaluations")[0, -1] == pytest.approx(used)


def test_trials_that_sample_differ_and_do_not_depend_on_their_batch():
    keys = {"problem": SQUARES, "algorithm": Svrg(step={"scale": 0.02}), "trials": 3}
    together = run(**keys, options={"engine": "array"}).estimates(0)
    np.testing.assert_allclose(together, run(**keys, options={"engine": "simpy"}).estimates(0))
    assert not np.allclose(together[0], together[1])


def test_samples_are_uniform_and_repeat_no_row_until_all_are_used():
    counts = np.array([5, 2, 0])
    rows = sample_rows(counts, np.random.default_rng(0).random((3 * 6000, 3))).reshape(-1, 3, 3)
    _, times = np.unique(rows[:, 0], axis=0, return_counts=True)
    assert len(times) == 5 * 4 * 3
    assert stats.chisquare(times).pvalue > 1e-3
    assert set(map(tuple, rows[:, 1])) == {(0, 1, 0), (1, 0, 1)}
    assert not rows[:, 2].any()


@pytest.mark.parametrize("kind", ["logistic", "softmax", "mlp"])
@pytest.mark.parametrize("as_stored", [np.array, sparse.csr_array])
def test_the_gradients_of_single_rows_average_to_the_whole(kind, as_stored):
    generator = np.random.default_rng(0)
    data = (as_stored(generator.normal(size=(23, 4))), np.arange(23) % 2)
    problem = {"kind": kind, "data": data, "l2": 0.3}
    objective = study(problem=problem, network={"agents": 3}).plans[0].task.objective
    x = generator.normal(size=(6, objective.features))  # of two trials
    counts = np.tile(objective.counts, 2)[:, None]
    total = 0
    for row in range(counts.max()):
        batch = DrawnRows.named(objective.counts, np.minimum(row, counts - 1), 6)
        total += (row < counts) * objective.gradients(x, batch=batch)
    np.testing.assert_allclose(total / counts, objective.gradients(x))


@pytest.mark.parametrize(
    ("rows", "problem", "words"),
    [
        (lambda local: local.row_count, SQUARES, "a row that its agent does not have"),
        (lambda local: local.sample(2) / 1, SQUARES, r"shape \(10, 2\) and type float64"),
        (lambda local: local.sample(0), SQUARES, "Ask for 1 or more"),
        (lambda local: local.sample(1), {"kind": "quadratic"}, "this problem has none"),
    ],
)
def test_bad_rows_are_refused(rows, problem, words):
    class Naming(Svrg):
        kind = "naming"

        def start(self, x, local):
            return {"x": local.gradient(x, rows(local))}

    with pytest.raises(ddps_sim.InputError, match=words):
        run(problem=problem, algorithm=Naming(step={"scale": 0.1}))


def test_a_rule_that_asks_for_no_gradient_is_told_so():
    class Idle(ddps_sim.Algorithm):
        kind = "idle"
        pulled = ("x",)

        def start(self, x, local):
            return {"x": x}

        def update(self, state, mixed, local):
            return mixed

    assert "never called local.gradient" in run(algorithm=Idle()).run(0)["evidence"][-1]
    assert "never called" not in " ".join(run().run(0)["evidence"])


def test_a_function_gives_the_steps_of_runs_of_any_length():
    runs = [{"rounds": 80, "faults": ["loss"]}]
    given = run(algorithm={"step": lambda k: 0.05 / k**0.5}, run=runs)
    written = run(algorithm={"step": {"scale": 0.05}}, run=runs)
    np.testing.assert_allclose(given.estimates(1), written.estimates(1), atol=1e-12)


@pytest.mark.parametrize(("milestone", "sign"), [(20, "dies away"), (50_000, "grows")])
def test_stability_goes_by_the_milestones_that_are_reached(milestone, sign):
    step = {"scale": 1, "milestones": [milestone], "factor": 0.01}
    problem = {"kind": "least-squares", "features": 2, "constraint": {"radius": 5}}
    keys = {"algorithm": {"kind": "push-pull", "step": step}, "problem": problem}
    assert study(**keys, network={"agents": 4}).plans[0].stability.growth.sign == sign


def test_a_method_with_another_kind_of_step_inherits_the_warm_up_and_not_the_scale():
    step = {"scale": 0.3, "warmup": 20, "milestones": [40]}
    plans = study(algorithm={"step": step}, run=[{"algorithm": "push-pull"}]).plans
    own = plans[1].entry.run.algorithm.step
    assert (own.scale, own.power, own.warmup, own.milestones) == ("auto", 0, 20, [40])


@pytest.mark.parametrize(("kind", "words"), [("admm", "does nothing"), ("dual-averaging", "back")])
def test_a_method_that_a_schedule_does_not_suit_says_so(kind, words):
    def warnings(step):
        keys = {"algorithm": {"kind": kind, "step": step}, "network": {"undirected": True}}
        return " ".join(study(**keys).warnings())

    assert words in warnings({"scale": 0.1, "milestones": [9]}) and not warnings({"scale": 0.1})


def test_dagp_survives_a_step_of_zero():
    problem = {"kind": "least-squares", "features": 2, "start": [5, 5]}
    algorithm = {"kind": "dagp", "step": {"schedule": [0, 0.02]}}
    found = run(problem=problem, algorithm=algorithm, network={"agents": 4}, rounds=600).run(0)
    assert found["residual"] < 1e-6 and found["path"] == "compiled"


def test_a_pure_rule_may_name_no_rows():
    @ddps_sim.pure
    class Plain(ddps_sim.Algorithm):
        kind = "plain"
        pulled = ("x",)

        def start(self, x, local):
            return {"x": x}

        def update(self, state, mixed, local):
            return {"x": mixed["x"] - local.step * local.gradient(state["x"], None)}

    assert run(algorithm=Plain(step={"scale": 0.01})).run(0)["path"] == "compiled"


def test_a_table_of_gradients_counts_in_the_memory_of_a_run():
    def memory(kind):
        problem = SQUARES | {"samples": 2000, "features": 20}
        return (
            study(problem=problem, algorithm={"kind": kind, "step": {"scale": 1e-4}})
            .plans[0]
            .memory
        )

    assert memory("push-saga") - memory("push-diging") > 3 * 8 * 2000 * 20
