"""What the charts share, in the terminal, on the page and on paper."""

from collections.abc import Sequence

import numpy as np

from ddps_sim.core.parts import choose
from ddps_sim.report.tables import MOST_RUNS, contenders
from ddps_sim.results.records import Run, StudyRecord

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
    "held_out_loss": "held-out loss",
    "held_out_accuracy": "held-out accuracy",
}
AGENT_CURVES = {
    "residual": "residual of each agent",
    "disagreement": "distance from the mean",
    "surplus": "length of the surplus y",
}


def floats(values: Sequence[float | None]) -> np.ndarray:
    """With NaN for whatever a logarithmic axis cannot show."""
    array = np.array(values, dtype=float)
    return np.where((array > 0) & (array < np.inf), array, np.nan)


def with_x_axis(data: StudyRecord, x_axis: str | None) -> StudyRecord:
    """The same results, to be drawn with another kind of axis than the scenario asked for."""
    if x_axis is None:
        return data
    keys = {"x_axis": choose(x_axis, ("log", "linear"), "kind of axis")}
    report = data.scenario.report.model_copy(update=keys)
    return data.model_copy(update={"scenario": data.scenario.model_copy(update={"report": report})})


def plotted(data: StudyRecord, most: int = MOST_RUNS) -> list[Run]:
    """All the runs or, of many, the ideal and an even spread from the best to the worst."""
    ideal, *others = contenders(data)
    ranking = np.argsort(np.array([run.residual for run in others], dtype=float), kind="stable")
    if len(others) >= most:
        ranking = ranking[np.linspace(0, len(others) - 1, most - 1).round().astype(int)]
    return [ideal, *(others[at] for at in sorted(ranking))]


def envelope(runs: list[Run]) -> tuple[np.ndarray, np.ndarray]:
    """c ln k/√k, with the least c that keeps it above the first run's best gap from k = 8.

    The paper's own constant involves Γ and γ of Lemma 1, which it does not give.
    """
    rounds, best = np.array(runs[0].curves.round[1:]), floats(runs[0].rate.best_gap)
    rounds, best = rounds[rounds >= 8], best[rounds >= 8]
    shape = np.log(rounds) / np.sqrt(rounds)
    return rounds, shape * np.nanmax(best / shape, initial=0)


def measure(data: StudyRecord) -> str:
    return "residual" if data.optimum.unique else "gap"


def named(data: StudyRecord, names: Sequence[str | int]) -> list[Run]:
    """By name or position. The name of a sweep stands for all its runs."""
    known: dict[str, list[Run]] = {}
    for run in data.runs:
        if run.sweep:
            known.setdefault(run.sweep.group, []).append(run)
    known |= {run.name: [run] for run in data.runs}
    places: dict[object, list[Run]] = {at: [run] for at, run in enumerate(data.runs)}
    found = (
        places.get(name) or known.get(str(name)) or known[choose(str(name), known, "run")]
        for name in names
    )
    return [run for runs in found for run in runs]
