"""Which runs a chart shows."""

import itertools
from collections.abc import Sequence

import numpy as np

from ddps_sim.core.parts import choose
from ddps_sim.report.tables import MOST_RUNS, contenders
from ddps_sim.results.records import RunRecord, StudyRecord


def plotted(data: StudyRecord, most: int = MOST_RUNS) -> list[RunRecord]:
    """The ideal run, the winner of every tuning, and as many of the others as there is room for."""
    ideal, *runs = contenders(data)
    others = [run for run in runs if not run.best]
    room = most - 1 - (len(runs) - len(others))
    chosen = {id(run) for run in _spread(others, room)}
    return [ideal, *(run for run in runs if run.best or id(run) in chosen)]


def _spread(runs: list[RunRecord], room: int) -> list[RunRecord]:
    """Evenly from the best to the worst. Those in one row of a sweep's grid stay together."""
    if len(runs) <= room:
        return runs
    groups = _rows_of_sweeps(runs)
    size = max(map(len, groups), default=1)
    if 2 * size > room:  # there is no room for two whole rows
        groups = [[at] for at in range(len(runs))]
        size = 1
    worst = [np.max([runs[at].shortfall for at in group]) for group in groups]
    best_first = np.argsort(worst, kind="stable")
    ranks = np.linspace(0, len(groups) - 1, max(room, 0) // size).round().astype(int)
    chosen = [groups[at] for at in np.unique(best_first[ranks])]
    return [runs[at] for at in itertools.chain(*chosen)]


def _rows_of_sweeps(runs: list[RunRecord]) -> list[list[int]]:
    """The positions of the runs, grouped by their row of a sweep's grid. Any other is alone."""
    rows: dict[str | int, list[int]] = {}
    for at, run in enumerate(runs):
        row: str | int = at
        if run.sweep and len(run.sweep.point) > 1:
            all_but_the_last_key = list(run.sweep.point.items())[:-1]
            row = repr((run.sweep.group, all_but_the_last_key))
        rows.setdefault(row, []).append(at)
    return list(rows.values())


def named(data: StudyRecord, names: Sequence[str | int]) -> list[RunRecord]:
    """By name or position. The name of a sweep stands for all its runs."""
    known: dict[str, list[RunRecord]] = {}
    for run in data.runs:
        if run.sweep:
            known.setdefault(run.sweep.group, []).append(run)
    known |= {run.name: [run] for run in data.runs}
    places: dict[object, list[RunRecord]] = {at: [run] for at, run in enumerate(data.runs)}
    found = []
    for name in names:
        if name in places:
            found += places[name]
        elif str(name) in known:
            found += known[str(name)]
        else:
            found += known[choose(str(name), known, "run")]
    return found
