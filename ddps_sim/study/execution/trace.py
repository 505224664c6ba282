"""Streams every event of the SimPy model to a file, as JSON Lines."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.core.graph import Graph
from ddps_sim.network.simpy_engine.environment import Observer

OPENING = b'{"run":'  # how every trace begins
Tracer = Callable[[str, int, Graph], Observer]
"""Gives the observer for a run's name, a trial and the run's graph."""


@contextmanager
def open_trace(path: Path) -> Iterator[Tracer]:
    try:
        _refuse_another_file(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("w", encoding="utf-8", newline="\n")
    except OSError as error:
        cause = f"the trace cannot be written to {path} ({error.strerror})"
        raise InputError(cause, "Name another file.") from None

    def tracer(run: str, trial: int, graph: Graph) -> Observer:
        def write(event: dict[str, Any]) -> None:
            line = {"run": run, "trial": trial, **event}
            for key in line.keys() & {"time", "sent", "due"}:
                line[key] /= 1e9  # from nanoseconds to seconds
            if "link" in line:
                sender, receiver = graph.pairs[line.pop("link")]
                line["sender"] = graph.names[sender]
                line["receiver"] = graph.names[receiver]
            else:
                line["agent"] = graph.names[line["agent"]]
            file.write(json.dumps(line) + "\n")

        return write

    with file:
        yield tracer


def _refuse_another_file(path: Path) -> None:
    """Only an empty file or an earlier trace may be replaced."""
    if not path.is_file():
        return
    with path.open("rb") as existing:
        opening = existing.read(len(OPENING))
    if opening not in (b"", OPENING):
        raise InputError(f"{path} is there already and is no trace", "Name another file.")
