"""The methods that the paper cites or current work compares with, against their dense forms."""

import tomllib

import numpy as np
import pytest
from helpers import CASES, run, slowly, study, trial, weights

import ddps_sim
from ddps_sim import InputError
from ddps_sim.cli.examples import examples

ROUNDS, STEP = 40, 0.004
PROBLEM = {"kind": "least-squares", "features": 4, "samples": 70, "constraint": "none"}
UNDIRECTED = {"agents": 7, "undirected": True, "weights": "metropolis"}
NETWORKS = {
    "dextra": {"agents": 7},
    "push-diging": {"agents": 7},
    "frost": {"agents": 7},
    "extra": UNDIRECTED,
    "nesterov": UNDIRECTED,
    "admm": UNDIRECTED,
    "choco": UNDIRECTED,
    "trimmed-mean": {"agents": 7, "links": 32},
    "dual-averaging": {"agents": 7},
    "dagp": {"agents": 7},
    "exact-diffusion": UNDIRECTED,
}
KEYS = {
    "dextra": {"theta": 0.1},
    "frost": {"step": {"scale": STEP / 100}},
    "nesterov": {"laziness": 0.5},
    "admm": {"rho": 3.0, "relaxation": 0.7},
    "choco": {"k": 2, "gamma": 0.4},
    "dagp": {"rho": 0.1, "beta": 0.05},
}


def dense_form(kind, graph, objective, project=lambda x: x):
    (A, B), n, rows, labels = weights(graph), graph.agents, objective.rows, objective.labels
    linked = (A > 0) & ~np.eye(n, dtype=bool)
    d = linked.sum(axis=1)
    W = linked / (1 + np.maximum.outer(d, d))
    W += np.diag(1 - W.sum(axis=1))

    def gradient(x):
        return np.einsum("ar,ard->ad", np.einsum("ard,ad->ar", rows, x) - labels, rows)

    x = u = ahead = c = known = s = np.zeros((n, 4))
    v, e, y, z = np.ones((n, 1)), np.eye(n), gradient(x), np.zeros((n, n, 4))
    for k in range(1, ROUNDS + 1):
        old, alpha = x, STEP / np.sqrt(k)
        if kind == "dextra":
            u, c, v = B @ u - STEP * gradient(x) + c, c + 0.1 * (B @ u - u), B @ v
            x = u / v
        elif kind == "push-diging":
            u, v = B @ (u - STEP * y), B @ v
            x = u / v
            y = B @ y + gradient(x) - gradient(old)
        elif kind == "frost":
            x, before, e = A @ x - STEP / 100 * y, np.diag(e)[:, None], A @ e
            y = A @ y + gradient(x) / np.diag(e)[:, None] - gradient(old) / before
        elif kind == "extra":
            x, c = W @ x - STEP * gradient(x) + c, c + (W @ x - x) / 2
        elif kind == "nesterov":
            x = (ahead + W @ ahead) / 2 - STEP / k * gradient(ahead)
            ahead = x + (k - 1) / (k + 2) * (x - old)
        elif kind == "admm":
            left = rows.mT @ rows + 3 * d[:, None, None] * np.eye(4)
            right = np.einsum("ard,ar->ad", rows, labels) + z.sum(axis=1)
            x = np.linalg.solve(left, right[..., None])[..., 0]
            z = (0.3 * z + 0.7 * (6 * x[:, None] - z).swapaxes(0, 1)) * linked[..., None]
        elif kind == "dual-averaging":
            s, v = B @ s + gradient(x), B @ v
            x = project(-alpha * s / v)
        elif kind == "dagp":  # c is q, and s is h
            u = A @ x + STEP * (c - gradient(x))
            x = project(u)
            learnt = 0.1 * (gradient(old) - c + (u - x) / STEP)
            c, s = c + learnt + 0.05 * (s - c), c + B @ (s - c)
        elif kind == "exact-diffusion":  # c is the p before
            p = x - STEP * gradient(x)
            u, c = (np.eye(n) + W) / 2 @ (u + p - c), p
            x = project(u)
        elif kind == "choco":
            q = (x - known) * (abs(x - known) >= np.sort(abs(x - known))[:, [-2]])
            known, s = known + q, s + W @ q
            x = x + 0.4 * (s - known)
            x = x - alpha * gradient(x)
        else:
            kept = [[x[i], *np.sort(x[linked[i]], axis=0)[1:-1]] for i in range(n)]
            x = np.array([np.mean(values, axis=0) for values in kept])
            x = x - alpha * gradient(x)
    return x


@pytest.mark.parametrize("kind", NETWORKS)
def test_the_ideal_run_equals_the_dense_form(kind):
    algorithm = {"kind": kind, "step": {"scale": STEP}} | KEYS.get(kind, {})
    keys = {"rounds": ROUNDS, "network": NETWORKS[kind], "problem": PROBLEM, "algorithm": algorithm}
    instance = study(**keys).instance
    expected = dense_form(kind, instance.topology.graph, instance.objective)
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(run(keys).estimates(0)[0], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", ["dual-averaging", "dagp", "exact-diffusion"])
def test_a_method_that_projects_equals_its_dense_form_in_a_box(kind):
    algorithm = {"kind": kind, "step": {"scale": STEP}} | KEYS.get(kind, {})
    problem = PROBLEM | {"constraint": {"kind": "box", "lower": -0.05, "upper": 0.08}}
    keys = {"rounds": ROUNDS, "network": NETWORKS[kind], "problem": problem, "algorithm": algorithm}
    instance = study(**keys).instance
    graph, objective = instance.topology.graph, instance.objective
    expected = dense_form(kind, graph, objective, lambda x: x.clip(-0.05, 0.08))
    assert (expected == 0.08).any() or (expected == -0.05).any()
    np.testing.assert_allclose(run(**keys).estimates(0)[0], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_push_saga_equals_its_dense_form_on_the_rows_that_it_drew(engine):
    problem = PROBLEM | {"samples": 12, "shares": [2, 4, 6]}
    algorithm = {"kind": "push-saga", "step": {"scale": STEP}}
    keys = {"rounds": ROUNDS, "network": {"agents": 3}, "problem": problem, "algorithm": algorithm}
    plan = study(**keys).plans[0]
    rows, labels, counts = plan.task.objective.rows, plan.task.objective.labels, [2, 4, 6]
    local, (_, B) = plan.task.local([plan.instance.first_trial_key]), weights(plan.task.graph)

    def slope(agent, row, x):
        return counts[agent] * (rows[agent, row] @ x - labels[agent, row]) * rows[agent, row]

    u, v = np.zeros((3, 4)), np.ones((3, 1))
    tables = [[slope(agent, row, u[0]) for row in range(counts[agent])] for agent in range(3)]
    g = y = np.array([np.mean(table, axis=0) for table in tables])
    for _ in range(ROUNDS):
        u, v, before, g = B @ (u - STEP * y), B @ v, g, 0 * g
        for agent, (row,) in enumerate(local.sample(1)):
            fresh = slope(agent, row, u[agent] / v[agent])
            g[agent] = fresh - tables[agent][row] + np.mean(tables[agent], axis=0)
            tables[agent][row] = fresh
        y = B @ y + g - before
    results = run(**keys, options={"engine": engine})
    np.testing.assert_allclose(results.estimates(0)[0], u / v, rtol=0, atol=1e-12)
    spent = results.curve(0, "gradient-evaluations")[0]
    assert spent[-1] - spent[0] == pytest.approx(ROUNDS * (1 / 2 + 1 / 4 + 1 / 6))


@pytest.mark.slow
def test_dagp_is_exact_with_a_set_for_each_agent_unless_its_mass_is_lost():
    algorithm = {"kind": "dagp", "rho": 0.1, "beta": 0.1, "step": {"scale": 0.1}}
    runs = [{"protocol": {"recovery": each}} for each in ("none", "running-sum")]
    keys = {"algorithm": algorithm, "rounds": 4000, "look_ahead": 1, "run": runs}
    keys["faults"] = [{"kind": "loss", "rate": 0.2}]
    ideal, lossy, repaired = run(ddps_sim.Scenario.load(examples()["private_sets"], keys))["runs"]
    assert max(ideal["residual"], repaired["residual"]) < 1e-9 < 0.01 < lossy["residual"]


def test_dual_averaging_takes_kinks_a_set_and_agents_that_start_apart():
    problem = {"kind": "geometric-median", "start": "random", "constraint": {"radius": 0.2}}
    ideal = run(rounds=3000, problem=problem, algorithm="dual-averaging").run(0)
    assert ideal["residual"] < 0.01 and ideal["verdict"] == "converging"


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 1, 0, 2]])
def test_push_pull_runs_on_two_spanning_trees_with_a_common_root(order):
    keys = tomllib.loads((CASES / "two_spanning_trees.toml").read_text()) | {"look_ahead": 1}
    network = keys["network"]
    network["edges"] = [[order.index(end) for end in link] for link in network["edges"]]
    network["weights"] = {k: np.array(v)[order][:, order] for k, v in network["weights"].items()}
    assert run(keys).run(0)["residual"] < 1e-9
    assert ddps_sim.check(keys)["runs"][0]["growth"]["sign"] == "dies away"
    with pytest.raises(InputError, match=r"only form spanning trees.*use push-pull"):
        run(keys | {"algorithm": "subgradient-push"})
    leaf = order.index(3)  # the push tree gets another root, at a leaf of the pull tree
    push = np.eye(4) / 2
    for sender, receiver in ((2, 0), (0, 1), (1, 3)):
        push[order.index(receiver), order.index(sender)] = 0.5
    push[leaf, leaf] = 1
    network["weights"]["push"] = push
    with pytest.raises(InputError, match="do not connect the agents"):
        run(keys)


@pytest.mark.parametrize("seed", [0, slowly(1)])
@pytest.mark.parametrize(
    "kind",
    ["dextra", "push-diging", "frost", "extra", "admm", "dagp", "exact-diffusion", "push-saga"],
)
def test_automatic_steps_reach_a_millionth(kind, seed):
    network = NETWORKS.get(kind, {"agents": 7})
    keys = {"network": network, "problem": PROBLEM, "algorithm": kind, "seed": seed}
    lossy = [{"faults": [{"kind": "loss", "rate": 0.3}]}] * (kind == "admm")
    results = run(rounds=3000, tolerance=1e-6, stop_at_tolerance=True, run=lossy, **keys)
    assert all(each["residual"] <= 1e-6 for each in results["runs"])


@pytest.mark.parametrize(
    "problem",
    [
        {"features": 4, "l1": 3.0},
        {"features": 4, "constraint": "box"},
        {"kind": "geometric-median"},
    ],
)
def test_proximal_steps_cope_with_sets_and_kinks(problem):
    results = run(rounds=400, network=UNDIRECTED, problem=problem, algorithm="admm")
    assert results.run(0)["residual"] < 1e-5


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"algorithm": "admm"}, "needs an undirected graph. Set network.undirected"),
        (
            {"algorithm": "extra", "network": {"topology": "star"}},
            'symmetric weights.*"metropolis"',
        ),
        ({"algorithm": "choco"}, "doubly stochastic"),
        ({"algorithm": "exact-diffusion"}, "symmetric weights"),
        ({"algorithm": "dagp", "problem": "hinge"}, "a smooth objective"),
        ({"algorithm": "push-saga", "problem": "quadratic"}, "Use push-diging"),
        ({"algorithm": "admm", "network": UNDIRECTED, "problem": "mlp"}, "not convex"),
        ({"algorithm": "admm", "network": UNDIRECTED, "problem": "hinge"}, "has kinks"),
        ({"algorithm": {"batch": 2}, "problem": "quadratic"}, "this problem has none"),
    ],
)
def test_a_method_says_what_it_needs(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        run(**keys)


def test_warnings_for_what_does_nothing_or_is_unproven():
    def warnings(**keys):
        return " ".join(study(**keys).warnings())

    assert "running sums do nothing" in warnings(
        algorithm="dps", protocol={"recovery": "running-sum"}
    )
    assert "laziness = 0.5" in warnings(algorithm="nesterov", network=UNDIRECTED)
    assert "drops all" in warnings(algorithm="trimmed-mean")
    assert "evict does nothing" in warnings(protocol={"evict": "1s"})


class Recorder(ddps_sim.Algorithm):
    """Its estimate is what it was told, or drew."""

    kind = "recorder"
    pulled = ("x",)
    what: str

    def start(self, x, local):
        return {"x": x}

    def update(self, state, mixed, local):
        ones = np.ones_like(local.agent)
        facts = [local.agent, local.agents * ones, local.in_degree, local.round * ones]
        told = {"facts": lambda: np.hstack(facts), "random": lambda: local.random(4)}
        return {"x": told.get(self.what, lambda: local.gradient(0 * state["x"]))()}


def test_what_an_agent_knows():
    results = run(
        trials=2, network={"topology": "star", "agents": 3}, algorithm=Recorder(what="facts")
    )
    assert results.estimates(0)[1].tolist() == [[0, 3, 2, 50], [1, 3, 1, 50], [2, 3, 1, 50]]


def test_each_agent_and_trial_has_its_own_stream_in_both_engines():
    simpy, array = (
        run(trials=3, algorithm=Recorder(what="random"), options={"engine": engine}).estimates(0)
        for engine in ("simpy", "array")
    )
    assert (simpy == array).all() and len(np.unique(array)) == array.size


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["logistic", "softmax"])
def test_a_batch_is_right_on_average(kind):
    problem = {"kind": kind, "features": 2, "samples": 12, "shares": [1, 4, 7]}
    keys = {"network": {"agents": 3}, "problem": problem, "rounds": 4000}
    whole = run(keys | {"algorithm": Recorder(what="gradient"), "rounds": 1}).estimates(0)[0]
    algorithm = Recorder(what="gradient", batch=2)
    drawn = run(keys | {"algorithm": algorithm}, options={"iterates": True}).iterates(0)[0, 1:]
    np.testing.assert_allclose(drawn.mean(axis=0), whole, atol=0.15)
    assert [len(np.unique(drawn[:, agent, 0].round(9))) for agent in range(3)] == [1, 6, 21]


def test_bandwidth_sees_the_stated_size_unless_totals_are_sent():
    keys = {
        "network": UNDIRECTED,
        "problem": {"features": 50},
        "algorithm": {"kind": "choco", "k": 5},
    }
    faults = [{"kind": "bandwidth", "rate": "480kbit/s"}]
    protocols = [{"mode": "sync"}, {"mode": "sync", "recovery": "running-sum"}]
    results = run(**keys, faults=faults, run=[{"protocol": each} for each in protocols])
    assert trial(results, 1)["sim_time"] == pytest.approx(50 * 0.007)
    assert trial(results, 1)["bytes_sent"] == 60 * trial(results, 1)["messages"]["sent"]
    assert results.curve(2, "bytes")[0, -1] == 400 * trial(results, 2)["messages"]["sent"]
