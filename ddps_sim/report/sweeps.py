"""The runs of a sweep, laid out as a grid."""

import math
from dataclasses import dataclass
from typing import Any

from ddps_sim.report.columns import last_values
from ddps_sim.report.labels import key_in_words
from ddps_sim.report.tables import Grid, number
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.statistics import median_interval

MARKS = {
    "converging": " ",
    "tracking": " ",
    "biased": "b",
    "unstable": "u",
    "stalled": "s",
    "undecided": "?",
}
MARKS_KEY = "b biased, u unstable, s stalled, ? undecided"


@dataclass(frozen=True)
class Sweep:
    """A sweep's runs as a grid. The last key runs across. The others, together, run down."""

    name: str
    down: str
    across: str
    rows: list[Any]
    columns: list[Any]
    cells: list[list[RunRecord]]
    measure: str

    @property
    def quantity(self) -> str:
        words = f"median {self.measure.replace('-', ' ')}"
        if self.measure in ("time", "time-to-tolerance"):
            words += " (s)"
        return words

    def transposed(self) -> "Sweep":
        cells = [list(column) for column in zip(*self.cells, strict=True)]
        return Sweep(
            self.name, self.across, self.down, self.columns, self.rows, cells, self.measure
        )

    def value(self, run: RunRecord) -> float | None:
        if run.measured is not None:
            return run.measured
        if self.measure.endswith("-to-tolerance"):
            return getattr(run, self.measure.replace("-", "_"))
        return run.shortfall

    def interval(self, run: RunRecord) -> list[float] | None:
        return median_interval(last_values(run, self.measure, self.measure))

    def floor(self, run: RunRecord) -> float | None:
        return run.predicted_residual if self.measure == "residual" else None


def sweeps(data: StudyRecord) -> list[Sweep]:
    groups: dict[tuple[str, ...], list[RunRecord]] = {}
    for run in data.runs:
        if run.sweep and run.name != run.ideal:
            groups.setdefault((run.sweep.group, *run.sweep.point), []).append(run)
    return [_laid_out(data, name, keys, runs) for (name, *keys), runs in groups.items()]


def _laid_out(data: StudyRecord, name: str, keys: list[str], runs: list[RunRecord]) -> Sweep:
    """A sweep over one key has one column, which is named after the measure."""
    measure = data.scenario.report.measure
    down = keys
    across = ""
    if len(keys) > 1:
        *down, across = keys
    table: dict[Any, dict[Any, RunRecord]] = {}
    for run in runs:
        point = run.sweep.point if run.sweep else {}
        row = _heading([point[key] for key in down])
        column = _heading([point.get(across, measure.replace("-", " "))])
        table.setdefault(row, {})[column] = run
    first_row = next(iter(table.values()))
    return Sweep(
        name=name,
        down=", ".join(key_in_words(key, data.keys_of(runs[0])) for key in down),
        across=key_in_words(across, data.keys_of(runs[0])),
        rows=list(table),
        columns=list(first_row),
        cells=[list(row.values()) for row in table.values()],
        measure=measure,
    )


def _heading(values: list[Any]) -> Any:
    """Of a row or a column. One number stays a number, so that it can go on an axis."""
    if len(values) == 1 and type(values[0]) in (int, float):
        return values[0]
    return ", ".join(map(str, values))


def sweep_grid(sweep: Sweep) -> Grid:
    title = f"{sweep.name}: {sweep.quantity}"
    if sweep.across:
        title += f" by {sweep.across}"
    rows = []
    for name, runs in zip(sweep.rows, sweep.cells, strict=True):
        rows.append([str(name), *(_cell(sweep, run) for run in runs)])
    header = [sweep.down, *map(str, sweep.columns)]
    return Grid(title, header, rows, f"{MARKS_KEY}, * trials differ in verdict")


def _cell(sweep: Sweep, run: RunRecord) -> str:
    value = sweep.value(run)
    if value is None:
        figure = "-"
    elif sweep.measure == "rounds-to-tolerance":
        figure = f"{value:,.0f}"
    else:
        figure = number(value)
    if run.best and math.isfinite(run.shortfall):
        figure = f"best {figure}"
    trials_differ = run.verdicts[run.verdict] < len(run.trials)
    star = "*" if trials_differ else " "
    return f"{figure} {MARKS[run.verdict]}{star}"
