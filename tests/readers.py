"""Each reader, given the content of a file."""

from pathlib import Path

import numpy as np
from helpers import study

from ddps_sim.faults.replay import Replay
from ddps_sim.files.traces.traces import read_trace
from ddps_sim.topology.keys import NetworkKeys
from ddps_sim.topology.sources import load_digraph

LOST = np.nan


def written(content, name="file"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def network(content, name="file", **keys):
    """Each link's figures by "sender>receiver", and the notes."""
    graph = load_digraph(
        NetworkKeys(file=written(content, name), **keys), Path(), None, notes := []
    )
    return {f"{a}>{b}": data for a, b, data in graph.edges(data=True)}, " ".join(notes)


def trace(content, **keys):
    """One-way milliseconds, and the notes."""
    delays = read_trace(Path(written(content)), Replay(file="", **keys), notes := [])
    return 1000 * delays, " ".join(notes)


def data(content, **keys):
    problem = {"data": written(content), "split": "in-order", **keys}
    rows, labels = study(problem=problem, network={"agents": 3}).instance.objective.table
    return rows.tolist(), labels.tolist()
