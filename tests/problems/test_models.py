"""Problems with no optimum: mlp, a model of one's own, and PyTorch."""

import json
import re

import numpy as np
import pytest
from helpers import command, judged, run, study, trial, weights
from scipy.optimize import approx_fprime

import ddps_sim

NET = {"kind": "mlp", "hidden": [5, 4], "samples": 83, "features": 3, "holdout": 0.2}
LOSS = {"kind": "loss", "rate": 0.3}
FIXED = {"epsilon": 0.1, "step": {"scale": 0.03}}


def torch_or_skip():
    return pytest.importorskip("torch")


def loss_by_hand(x, rows, labels, sizes=(3, 5, 4, 3)):
    for at in range(1, len(sizes)):
        block, x = np.split(x, [(sizes[at - 1] + 1) * sizes[at]])
        block = block.reshape(-1, sizes[at])
        scores = rows @ block[:-1] + block[-1]
        rows = np.tanh(scores)
    return np.sum(np.log(np.exp(scores).sum(axis=1)) - scores[range(len(labels)), labels])


def gradients_by_hand(objective, points):
    """By complex steps, which are exact to rounding."""
    nudges = 1e-30j * np.eye(objective.features)
    own = zip(points, objective.rows, objective.labels, objective.counts, strict=True)
    return np.array(
        [[loss_by_hand(x + h, r[:n], y[:n]).imag / 1e-30 for h in nudges] for x, r, y, n in own]
    )


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_training_equals_the_matrix_form_and_is_measured_at_the_mean(engine):
    keys = {"problem": NET, "rounds": 4, "algorithm": FIXED, "network": {"agents": 4}}
    task = study(**keys).plans[0].task
    objective = task.objective
    A, B = weights(task.graph)
    x, y = task.start, 0 * task.start
    assert (x == x[0]).all()
    for k in range(1, 5):
        pull = 0.03 / k**0.5 * gradients_by_hand(objective, x)
        x, y = A @ x + 0.1 * y - pull, x - A @ x + B @ y - 0.1 * y
    results = run(**keys, options={"engine": engine})
    np.testing.assert_allclose(results.estimates(0)[0], x, atol=1e-12)

    def slope(point):
        return np.linalg.norm(gradients_by_hand(objective, [point] * 4).sum(axis=0))

    mean = x.mean(axis=0)
    last = trial(results, 0)
    assert last["stationarity"] == pytest.approx(slope(mean) / slope(task.start[0]))
    assert last["final"]["gradient-norm"] == pytest.approx(slope(mean))
    assert last["final"]["objective-value"] == pytest.approx(loss_by_hand(mean, *objective.table))
    assert last["consensus"] == pytest.approx(np.linalg.norm(x - mean) / np.linalg.norm(task.start))
    assert (last["residual"], last["gap"], results["optimum"]) == (None, None, None)
    assert results.run(0)["measure"] == "stationarity"


class Wells(ddps_sim.FunctionProblem):
    """Each coordinate has a minimum near −1 and another near +1."""

    kind = "wells"
    vectorised = True

    def agent_data(self, agents, generator):
        return generator.normal(0, 0.5, (agents, self.features))

    def evaluate(self, x, tilt):
        return ((x**2 - 1) ** 2 / 4 + tilt * x).sum(axis=-1), x**3 - x + tilt


def wells(**keys):
    return Wells(**{"features": 2, "convex": False, "constraint": "none", "start": [2, -2]} | keys)


def test_a_refusal_for_convexity_names_the_key():
    q = [[[-1.0]]] * 10
    for problem in (wells(convex=True), {"kind": "quadratic", "q": q, "b": [[0.1]] * 10}):
        with pytest.raises(ddps_sim.InputError, match=r"problem\.convex = false"):
            run(problem=problem)
    hill = {"kind": "quadratic", "q": q, "b": [[0.1]] * 10, "convex": False}
    assert run(problem=hill, rounds=300).estimates(0) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [{}, {"constraint": {"kind": "ball", "radius": 0.7}}, {"l1": 4.0, "start": [0.2, -2]}],
    ids=["free", "on the edge of a set", "at a kink of l1"],
)
def test_agents_that_settle_at_a_local_minimum_are_converging(keys):
    ideal = judged(problem=wells(**keys), rounds=1000).run(0)
    assert ideal["verdict"] == "converging"
    assert ideal["checked"]["stationarity"] < 0.05


@pytest.mark.slow
def test_lost_mass_is_found_and_mended_with_no_word_of_an_optimum(tmp_path):
    results = judged(
        problem=wells(),
        rounds=600,
        run=[
            {"name": "lossy", "faults": [LOSS | {"agents": [0]}]},
            {"name": "wild", "algorithm": {"step": {"scale": 5}}},
            {"name": "waiting", "faults": [LOSS], "protocol": {"mode": "sync"}},
            {"name": "dead", "faults": [{"kind": "crash", "agents": [1], "start": "1s"}]},
        ],
        report={"rates": True},
        options={"out": tmp_path, "explain": True},
    )
    verdicts = [each["verdict"] for each in results["runs"]]
    assert verdicts[:4] == ["converging", "biased", "unstable", "stalled"]
    assert verdicts[4] != "converging"
    lossy = results.run("lossy")
    assert lossy["causes"][0]["what"] == "lost messages take their mass with them"
    assert "It was tried" in lossy["advice"]
    assert lossy["predicted_residual"] is None
    assert lossy["control"]["residual"] is None
    assert lossy["control"]["stationarity"] == results.run(0)["stationarity"]

    shown = command("report", tmp_path, "--format", "md", "--format", "svg").out
    page = (tmp_path / "report.html").read_text()
    page = re.sub(r"(?s)<(script|style).*?</\1>|<span id=\S+-key.*?</span>|<[^>]*>", "", page)
    told = [each[key] for each in results["runs"] for key in ("summary", "advice", "evidence")]
    for words in (shown, page, json.dumps(told), (tmp_path / "table.md").read_text()):
        assert not re.findall(r"(?i).{0,30}(?:optimum|residual|floor|\bgap\b|\bnan\b)", words)


def test_a_slope_that_rises_on_the_way_down_is_not_called_a_failure():
    """From beside the top of the hill, with a step so short that they never reach a well."""

    class Hill(Wells):
        kind = "hill"

        def agent_data(self, agents, generator):
            return np.zeros((agents, self.features))

    problem = Hill(features=2, convex=False, constraint="none", start=[1e-3, 1e-3])
    ideal = run(problem=problem, rounds=400, algorithm={"step": {"scale": 0.012, "power": 0}})
    assert ideal.run(0)["stationarity"] > 50
    assert ideal.run(0)["verdict"] == "undecided"


@pytest.mark.slow
def test_sweeps_limit_and_worst_go_by_stationarity():
    keys = {"problem": wells(), "rounds": 400, "network": {"agents": 5}, "tolerance": 0.004}
    sweep = {"sweep": {"algorithm.step.scale": [1e-4, 0.1, 9]}, "best": "algorithm.step.scale"}
    tuned = run(**keys, run=[sweep])
    assert [each["best"] for each in tuned["runs"][1:]] == [False, True, False]
    scenario = keys | {"run": [{"faults": [LOSS | {"agents": [0]}]}]}
    found = ddps_sim.limit(scenario, vary="faults.0.rate", between=(0, 0.9))
    assert (found["outcome"], found["measure"]) == ("crosses", "stationarity")
    assert all(point["residual"] is None for point in found["points"])
    worst = ddps_sim.worst(scenario, drops=0.3, effort=0.1)
    assert worst["stationarity"] > worst["control"]["stationarity"]
    assert "residual" not in worst["summary"]


class Linear(ddps_sim.Model):
    kind = "linear"

    def starting_point(self, columns, generator):
        return np.zeros(columns * self.classes)

    def evaluate(self, x, rows, labels):
        scores = rows @ x.reshape(self.classes, -1).T
        chances = np.exp(scores) / np.exp(scores).sum(axis=1, keepdims=True)
        truth = np.eye(self.classes)[labels]
        return -np.log(chances[truth > 0]).sum(), ((chances - truth).T @ rows).ravel()

    def predict(self, x, rows):
        return (rows @ x.reshape(self.classes, -1).T).argmax(axis=1)


@pytest.mark.parametrize("batch", [None, 7])
def test_a_model_of_ones_own_trains_as_the_built_in_softmax_does(batch):
    data = {"samples": 90, "features": 3, "holdout": 0.2, "split": "dirichlet", "l2": 0.1}
    keys = {"algorithm": FIXED | {"batch": batch}, "run": [{"faults": [LOSS]}], "trials": 2}
    ours = run(problem={"kind": "softmax", "constraint": "none", **data}, **keys)
    own = run(problem=Linear(**data), **keys)
    np.testing.assert_allclose(own.estimates(1), ours.estimates(1), atol=1e-12)
    assert trial(own)["test"] == pytest.approx(trial(ours)["test"])


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda loss, g, x, n: (loss, g[:-1]), r"gradient of shape \(8,\), where x has .*\(9,\)"),
        (lambda loss, g, x, n: (loss, g[:, None]), r"gradient of shape \(9, 1\)"),
        (lambda loss, g, x, n: loss, "not one loss and a gradient"),
        (lambda loss, g, x, n: (np.nan, g), "gave NaN at a point that has not blown up"),
        (lambda loss, g, x, n: (loss + 0 * np.sqrt(0.3 - x @ x), g), "gave NaN"),
        (lambda loss, g, x, n: (loss / n, g / n), "does not give the sum"),
        (lambda loss, g, x, n: (loss, 2 * g), "does not fit its loss"),
        (lambda loss, g, x, n: (loss, g * (np.arange(9) > 2)), "does not fit its loss"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_slip_in_a_model_gets_a_clear_error(spoil, words):
    class Spoilt(Linear):
        kind = "spoilt"

        def evaluate(self, x, rows, labels):
            return spoil(*super().evaluate(x, rows, labels), x, len(rows))

    keys = {"problem": Spoilt(features=3), "algorithm": FIXED}
    with pytest.raises(ddps_sim.InputError, match=words):
        run(**keys)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_function_that_gives_nan_on_its_way_gets_a_clear_error():
    def root(x):
        return np.sqrt(x).sum(), 0.5 / np.sqrt(x)

    problem = {"kind": "functions", "functions": [root] * 10, "features": 1, "start": [5.0]}
    with pytest.raises(ddps_sim.InputError, match="gave NaN"):
        run(problem=problem | {"convex": False, "constraint": "none"}, rounds=500)


def test_runs_with_and_without_an_optimum_are_not_mixed():
    with pytest.raises(ddps_sim.InputError, match="cannot be compared"):
        run(run=[{"sweep": {"problem.convex": [False]}}])


def test_a_plugins_own_field_named_convex_stays_its_own():
    class Bowl(ddps_sim.FunctionProblem):
        kind = "bowl"
        convex: bool = False

        def evaluate(self, x, data):
            return (x - 0.1) @ (x - 0.1), 2 * (x - 0.1)

    assert run(problem=Bowl(features=2)).optimum == pytest.approx(0.1)


def test_the_gradient_of_mlp_is_that_of_its_loss():
    objective = study(problem=NET).plans[0].task.objective
    x = np.random.default_rng(0).normal(size=objective.features)
    _, gradient = objective.weighted(x, objective.counted)
    np.testing.assert_allclose(gradient, approx_fprime(x, objective.value), rtol=1e-4, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("split", ["dirichlet", "by-label"])
def test_eight_agents_learn_the_digits_with_the_automatic_step(split):
    rows, labels = pytest.importorskip("sklearn.datasets").load_digits(return_X_y=True)
    problem = {"kind": "mlp", "data": (rows / 16, labels), "split": split, "holdout": 0.2}
    results = run(problem=problem, network={"agents": 8}, rounds=2000)
    assert trial(results, 0)["test"]["accuracy"] >= 0.95
    assert results.run(0)["verdict"] == "converging"


# PyTorch takes seconds to import.


def like_mlp(torch, objective):
    """The same network with the same start, and where each of its parameters is in mlp's x."""
    nn = torch.nn
    layers = [nn.Linear(3, 5), nn.Linear(5, 4), nn.Linear(4, 3)]
    places = []
    left = np.arange(objective.features)
    for layer in layers:
        block, left = np.split(left, [(layer.in_features + 1) * layer.out_features])
        block = block.reshape(-1, layer.out_features)
        places += [*block[:-1].T.ravel(), *block[-1]]
    module = nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2]).double()
    nn.utils.vector_to_parameters(torch.tensor(objective.start[0, places]), module.parameters())
    return module, places


def data_and_keys():
    rows = np.random.default_rng(0).normal(size=(83, 3))
    return {"data": (rows, np.arange(83) % 3), "holdout": 0.2, "split": "dirichlet"}


@pytest.mark.slow
def test_the_gradient_of_mlp_equals_pytorchs():
    torch = torch_or_skip()
    objective = study(problem=NET).plans[0].task.objective
    module, places = like_mlp(torch, objective)
    rows, labels = map(torch.tensor, objective.table)
    torch.nn.functional.cross_entropy(module(rows), labels, reduction="sum").backward()
    theirs = torch.cat([each.grad.ravel() for each in module.parameters()])
    ours = objective.gradients(objective.start).sum(axis=0)
    np.testing.assert_allclose(ours[places], theirs, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("reduction", "jobs"), [("mean", 1), ("sum", 2), ("none", 1)])
def test_one_network_gives_the_same_iterates_by_both_routes(reduction, jobs):
    torch = torch_or_skip()
    mlp = {"kind": "mlp", "hidden": [5, 4], **data_and_keys()}
    module, places = like_mlp(torch, study(problem=mlp).plans[0].task.objective)
    before = [each.clone() for each in module.parameters()]
    loss = torch.nn.CrossEntropyLoss(reduction=reduction)
    keys = {"algorithm": FIXED | {"batch": 4}, "run": [{"faults": [LOSS]}], "rounds": 20}
    problem = {"kind": "torch", "module": module, "loss": loss, **data_and_keys()}
    theirs = run(problem=problem, **keys, options={"jobs": jobs})
    ours = run(problem=mlp, **keys)
    np.testing.assert_allclose(theirs.estimates(1), ours.estimates(1)[..., places], atol=1e-11)
    assert trial(theirs)["test"] == pytest.approx(trial(ours)["test"])
    assert all(map(torch.equal, before, module.parameters()))


@pytest.mark.slow
def test_state_outside_the_parameters_is_handled_or_refused_by_name(tmp_path):
    torch = torch_or_skip()
    nn = torch.nn

    def train(*layers, loss=nn.functional.cross_entropy, **keys):
        problem = {"kind": "torch", "module": nn.Sequential(*layers), "loss": loss}
        keys = problem | data_and_keys() | keys
        return run(problem=keys, algorithm=FIXED, rounds=5, options={"out": tmp_path})

    class Noisy(nn.Module):
        def forward(self, x):
            return x + torch.rand(x.shape)

    with pytest.raises(ddps_sim.InputError, match=r"keeps 1\.running_mean"):
        train(nn.Linear(3, 3), nn.BatchNorm1d(3))
    with pytest.raises(ddps_sim.InputError, match="draws numbers"):
        train(nn.Linear(3, 3), Noisy())
    with pytest.raises(ddps_sim.InputError, match=r"2 outputs .* one of 3 classes"):
        train(nn.Linear(3, 2))
    with pytest.raises(ddps_sim.InputError, match="raised RuntimeError"):
        train(nn.Linear(4, 3))
    frozen = nn.Linear(3, 3).requires_grad_(False)
    results = train(frozen, nn.Dropout(), nn.BatchNorm1d(3).eval(), nn.Linear(3, 3))
    assert results["problem"]["features"] == 6 + 12
    assert "Dropout is switched off in the module's layer 1." in results["setup"]["notes"]
    with pytest.raises(ddps_sim.InputError, match="from Python, and that is not saved"):
        run(tmp_path)

    images = (torch.rand(40, 1, 4, 4), torch.arange(40) % 2)
    layers = (nn.Conv2d(1, 2, 3), nn.ReLU(), nn.Flatten(), nn.Linear(8, 1))
    results = train(*layers, data=images, loss=nn.BCEWithLogitsLoss())
    assert trial(results, 0)["test"]["accuracy"] is not None
    numbers = train(nn.Linear(3, 1), loss=nn.MSELoss(), regression=True, split="shuffle")
    assert trial(numbers, 0)["test"]["accuracy"] is None


def test_a_single_output_may_be_a_logit_or_a_probability():
    torch = torch_or_skip()
    nn = torch.nn
    rows = np.random.default_rng(0).normal(size=(80, 2))
    layer = nn.Linear(2, 1)

    def accuracy(module, loss):
        problem = {"kind": "torch", "module": module, "loss": loss, "holdout": 0.25}
        problem["data"] = (rows, rows[:, 0] > 0)
        results = run(problem=problem, network={"agents": 2}, algorithm={"step": {"scale": 0.05}})
        return results.curve(0, "held-out-accuracy")[0, -1]

    of_logits = accuracy(layer, nn.functional.binary_cross_entropy_with_logits)
    assert accuracy(nn.Sequential(layer, nn.Sigmoid()), nn.BCELoss()) == of_logits > 0.85


def test_weights_for_the_classes_give_a_weighted_sum_over_the_rows():
    torch = torch_or_skip()
    rows = np.random.default_rng(0).normal(size=(20, 2))
    labels = 1 * (rows[:, 0] > 0.5)
    layer = torch.nn.Linear(2, 2).double()
    weight = torch.tensor([1.0, 9.0]).double()
    problem = {"kind": "torch", "module": layer, "loss": torch.nn.CrossEntropyLoss(weight)}
    problem |= {"data": (rows, labels), "standardize": False}
    results = run(problem=problem, network={"agents": 2}, rounds=1)
    each = torch.nn.functional.cross_entropy(
        layer(torch.tensor(rows)), torch.tensor(labels), reduction="none"
    )
    expected = (weight[labels] * each).sum().item()
    assert results.curve(0, "objective-value")[0, 0] == pytest.approx(expected)
