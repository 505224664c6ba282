"""What the charts share, in the terminal, on the page and on paper."""

import itertools
from collections.abc import Sequence

import numpy as np

from ddps_sim.core.parts import choose
from ddps_sim.report.tables import MOST_RUNS, contenders
from ddps_sim.results.records import Band, RunRecord, StudyRecord

AXES = {
    "round": "round",
    "time": "simulated time (s)",
    "messages": "messages sent",
    "bytes": "bytes sent",
    "gradients": "gradient evaluations",
}
MEASURES = {
    "residual": "residual",
    "gap": "objective gap",
    "consensus": "disagreement",
    "lost_mass": "lost mass",
    "held-out-loss": "held-out loss",
    "held-out-accuracy": "held-out accuracy",
    "stationarity": "stationarity",
    "objective-value": "objective",
    "gradient-norm": "length of the gradient",
}
AGENT_CURVES = {
    "residual": "residual of each agent",
    "disagreement": "distance from the mean",
    "surplus": "length of the surplus y",
}
ENVELOPE_START = 8  # the first round in which the envelope is drawn


def floats(values: Sequence[float | None]) -> np.ndarray:
    """With NaN for whatever a logarithmic axis cannot show."""
    array = np.array(values, dtype=float)
    return np.where((array > 0) & (array < np.inf), array, np.nan)


def band(run: RunRecord, column: str) -> Band:
    return run.curves.band(column) or Band(median=[None] * len(run.curves.round))


def measures(data: StudyRecord) -> dict[str, str]:
    """The title of each column that some run has."""
    own = {name: name for run in data.runs for name in run.curves.others}
    lacking = () if data.optimum else ("residual", "gap")
    return {
        name: title
        for name, title in (MEASURES | own | MEASURES).items()
        if name not in lacking and any(run.curves.band(name) for run in data.runs)
    }


def with_x_axis(data: StudyRecord, x_axis: str | None) -> StudyRecord:
    """The same results, to be drawn with another kind of axis than the scenario asked for."""
    if x_axis is None:
        return data
    keys = {"x_axis": choose(x_axis, ("log", "linear"), "kind of axis")}
    report = data.scenario.report.model_copy(update=keys)
    scenario = data.scenario.model_copy(update={"report": report})
    return data.model_copy(update={"scenario": scenario})


def plotted(data: StudyRecord, most: int = MOST_RUNS) -> list[RunRecord]:
    """All the runs or, of many, the ideal and an even spread from the best to the worst.

    The runs in one row of a sweep's grid are meant to be compared, so they stay together.
    """
    ideal, *others = contenders(data)
    if len(others) < most:
        return [ideal, *others]
    groups = _rows_of_sweeps(others)
    size = max(map(len, groups), default=1)
    if 2 * size >= most:  # there is no room for two whole rows
        groups = [[at] for at in range(len(others))]
        size = 1
    worst = [np.max([others[at].shortfall for at in group]) for group in groups]
    best_first = np.argsort(worst, kind="stable")
    ranks = np.linspace(0, len(groups) - 1, (most - 1) // size).round().astype(int)
    chosen = [groups[at] for at in np.unique(best_first[ranks])]
    return [ideal, *(others[at] for at in sorted(itertools.chain(*chosen)))]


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


def stalls(run: RunRecord) -> bool:
    """Whether its curve ends early. A run may also stall only when it is run on."""
    return all(trial.has_stalled for trial in run.trials)


def envelope(runs: list[RunRecord]) -> tuple[np.ndarray, np.ndarray]:
    """c ln k/√k, with the least c that keeps it above the first run's best gap from k = 8.

    The paper's own constant involves Γ and γ of Lemma 1, which it does not give.
    """
    sampled = np.array(runs[0].curves.round[1:])
    covered = sampled >= ENVELOPE_START
    rounds = sampled[covered]
    best = floats(runs[0].rate.best_gap)[covered]
    shape = np.log(rounds) / np.sqrt(rounds)
    return rounds, shape * np.nanmax(best / shape, initial=0)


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
