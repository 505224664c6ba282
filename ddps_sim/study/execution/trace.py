"""Streams every event of the SimPy model to a file, as JSON Lines."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.core.graph import Graph
from ddps_sim.network.simpy_engine.environment import Observer

Tracer = Callable[[str, int, Graph], Observer]
"""Gives the observer for a run's name, a trial and the run's graph."""


@contextmanager
def open_trace(path: Path) -> Iterator[Tracer]:
    try:
        if path.is_file():
            with path.open("rb") as existing:
                if existing.read(7) not in (b"", b'{"run":'):
                    raise InputError(
                        f"{path} is there already and is no trace", "Name another file."
                    )
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("w", encoding="utf-8", newline="\n")
    except OSError as error:
        cause = f"the trace cannot be written to {path} ({error.strerror})"
        raise InputError(cause, "Name another file.") from None

    def tracer(run: str, trial: int, graph: Graph) -> Observer:
        def write(event: dict[str, Any]) -> None:
            line = {"run": run, "trial": trial, **event}
            for key in line.keys() & {"time", "sent", "due"}:
                line[key] /= 1e9
            if "link" in line:
                line["sender"], line["receiver"] = (
                    graph.names[a] for a in graph.pairs[line.pop("link")]
                )
            else:
                line["agent"] = graph.names[line["agent"]]
            file.write(json.dumps(line) + "\n")

        return write

    with file:
        yield tracer
