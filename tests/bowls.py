"""Six agents with a round bowl each, which is simple enough to write out in dense form."""

import numpy as np
import pytest
from helpers import ring, run

ENGINES = pytest.mark.parametrize("engine", ["simpy", "array"])
N, ROUNDS = 6, 40
START = np.random.default_rng(1).normal(size=(N, 2))
WHEEL = {"edges": [*ring(N), [0, 3]], "undirected": True, "weights": "metropolis"}
POINTS = 2 * np.random.default_rng(2).normal(size=(N, 2))
BOWLS = {"kind": "quadratic", "q": [np.eye(2).tolist()] * N, "b": POINTS.tolist()}
BOWLS |= {"constraint": "none", "start": START.tolist()}
STEP = {"scale": 0.1, "power": 0}


def iterates(engine, **keys):
    options = {"engine": engine, "iterates": True}
    results = run(**{"rounds": ROUNDS, "problem": BOWLS} | keys, options=options)
    return results.iterates(-1)[0], results


def gradient(x):
    return x - POINTS
