"""The columns of the history that can be drawn, and their titles."""

import numpy as np

from ddps_sim.core.columns import GRADIENT_NORM, GRADIENTS, HELD_OUT, OBJECTIVE_VALUE, STATIONARITY
from ddps_sim.results.records import RunRecord, StudyRecord

# Those that fall towards 0, and so are always drawn on a logarithmic axis.
ERRORS = {
    "residual": "residual",
    "gap": "objective gap",
    STATIONARITY: "stationarity",
    "consensus": "disagreement",
    GRADIENT_NORM: "length of the gradient",
    "lost_mass": "lost mass",
}
SCORES = {
    OBJECTIVE_VALUE: "objective",
    HELD_OUT["loss"]: "held-out loss",
    HELD_OUT["accuracy"]: "held-out accuracy",
}
COSTS = {
    "time": "simulated time (s)",
    "messages": "messages sent",
    "bytes": "bytes sent",
    GRADIENTS: "gradient evaluations",
}
# What a curve can be drawn along, with the column that has it.
ALONG = {
    "round": "round",
    "time": "time",
    "messages": "messages",
    "bytes": "bytes",
    "gradients": GRADIENTS,
}


def titles(data: StudyRecord) -> dict[str, str]:
    """Of each column that some run has."""
    ours = ERRORS | SCORES
    own = {name: name for run in data.runs for name in run.curves.others if name not in ours}
    lacking = () if data.optimum else ("residual", "gap")
    return {
        name: title
        for name, title in (ours | own | COSTS).items()
        if name not in lacking and any(run.curves.band(name) for run in data.runs)
    }


def median_of(run: RunRecord, column: str) -> np.ndarray | None:
    """At each sampled round. It is None if the run lacks that column."""
    if column == "round":
        return np.array(run.curves.round, dtype=float)
    band = run.curves.band(column)
    return np.array(band.median, dtype=float) if band else None


def last_values(run: RunRecord, column: str, measure: str) -> list[float]:
    """Of its trials. One that is not a number is the worst, whichever way the column is better."""
    is_known = column in ("residual", "rounds-to-tolerance", "time-to-tolerance")
    if is_known or run.trials[0].final:
        values = [trial.last(column) for trial in run.trials]
    elif column in ("gap", "consensus"):  # release 0.3.0 and those before it saved only these
        values = [getattr(trial, column) for trial in run.trials]
    else:
        medians = median_of(run, column)
        values = [None if medians is None else medians[-1]]
    is_a_score = column == HELD_OUT["accuracy"] or (column == measure and run.higher_is_better)
    numbers = np.array(values, dtype=float)
    return np.where(np.isnan(numbers), -np.inf if is_a_score else np.inf, numbers).tolist()
