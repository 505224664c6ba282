"""D-DPS under loss as an expert would script it in JAX. It has no optimum, clock or ledger."""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import ddps_sim
from ddps_sim.core.randomness import trial_key
from ddps_sim.network.array_engine.engine import ArrayEngine
from ddps_sim.planning.plan import Plan
from ddps_sim.study.study import Study

# One core, as the other contenders have. This must be set before JAX is imported.
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)
SAME = 1e-10  # the largest difference between its estimates and ours


class Setting(NamedTuple):
    """What the script is told of a run."""

    senders: np.ndarray
    receivers: np.ndarray
    pull: np.ndarray  # each link's weights
    push: np.ndarray
    rows: np.ndarray  # [agent, row, feature], each multiplied by its label
    epsilon: float
    scale: float


def one_trial(setting: Setting, arrivals: jax.Array) -> jax.Array:
    """`arrivals` is [round, link]. A receiver holds its last x, and a lost share of y is gone."""
    senders, receivers, pull, push, rows, epsilon, scale = setting
    agents, _, features = rows.shape
    at_receivers = partial(
        jax.ops.segment_sum, segment_ids=receivers, num_segments=agents, indices_are_sorted=True
    )
    kept = 1 - np.bincount(senders, push, agents)

    def one_round(state: tuple, given: tuple) -> tuple:
        x, y, held, heard = state
        k, arrived = given
        held = jnp.where(arrived[:, None], x[senders], held)
        heard |= arrived
        Ax = x + at_receivers((pull * heard)[:, None] * (held - x[receivers]))
        By = kept[:, None] * y + at_receivers((push * arrived)[:, None] * y[senders])
        slopes = -jax.nn.sigmoid(-jnp.einsum("arf,af->ar", rows, x))
        blend = Ax + epsilon * y
        moved = blend - scale / jnp.sqrt(k) * jnp.einsum("ar,arf->af", slopes, rows)
        inside = moved / jnp.maximum(1, jnp.linalg.norm(moved, axis=1, keepdims=True))
        return (inside, x - blend + By, held, heard), None

    zeros = jnp.zeros((agents, features))
    start = (zeros, zeros, jnp.zeros((len(senders), features)), jnp.zeros(len(senders), bool))
    rounds = jnp.arange(1.0, len(arrivals) + 1)
    (x, *_), _ = jax.lax.scan(one_round, start, (rounds, arrivals))
    return x


def script_for(plan: Plan) -> Callable[[np.ndarray], jax.Array]:
    """It takes the arrivals of all its trials."""
    graph = plan.task.graph
    objective = plan.task.objective
    rows = objective.rows * objective.labels[..., None]
    links = (graph.senders, graph.receivers, graph.pull, graph.push)
    setting = Setting(*links, rows, plan.epsilon, plan.task.step_scale)
    return jax.jit(jax.vmap(partial(one_trial, setting)))


def our_arrivals(plan: Plan, trials: int) -> np.ndarray:
    """[trial, round, link]."""
    keys = [trial_key(plan.instance.keys.seed, trial) for trial in range(trials)]
    prompt = np.vstack([chunk.prompt for chunk in ArrayEngine(plan.conditions, keys).chunks()])
    return prompt.reshape(len(prompt), trials, -1).swapaxes(0, 1) > 0


def timer(scenario: dict) -> Callable[[], float]:
    """Times the ideal run and the lossy trials, once the script has given our own estimates."""
    ideal, lossy = Study(ddps_sim.Scenario(**scenario)).plans
    scripts = [script_for(ideal), script_for(lossy)]
    arrivals = [our_arrivals(ideal, 1), our_arrivals(lossy, lossy.trials)]
    ours = ddps_sim.run(scenario, engine="array")
    for run, script, own in zip(ours["runs"], scripts, arrivals, strict=True):
        estimates = [trial["x"] for trial in run["trials"][: len(own)]]
        np.testing.assert_allclose(script(own), estimates, rtol=0, atol=SAME)
    (fault,) = lossy.conditions.faults

    def seconds() -> float:
        began = time.perf_counter()
        drawn = np.random.default_rng(0).random(arrivals[1].shape) >= fault.rate
        jax.block_until_ready([scripts[0](arrivals[0]), scripts[1](drawn)])
        return time.perf_counter() - began

    return seconds
