"""The runs of a sweep, laid out as a grid."""

from dataclasses import dataclass
from typing import Any

from ddps_sim.report.labels import key_in_words
from ddps_sim.report.tables import Grid, number
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.statistics import median_interval
from ddps_sim.results.trial_records import Trial

MARKS = {"converging": " ", "biased": "b", "unstable": "u", "stalled": "s", "undecided": "?"}
MARKS_KEY = "b biased, u unstable, s stalled, ? undecided"


@dataclass(frozen=True)
class Sweep:
    """The last key runs across. The others, together, run down."""

    name: str
    down: str
    across: str
    rows: list[Any]
    columns: list[Any]
    cells: list[list[RunRecord]]
    measure: str

    @property
    def quantity(self) -> str:
        return f"median {self.measure.replace('-', ' ')}" + " (s)" * self.measure.startswith("time")

    def value(self, run: RunRecord | Trial) -> float | None:
        return getattr(run, self.measure.replace("-", "_"))

    def interval(self, run: RunRecord) -> list[float] | None:
        return median_interval([self.value(trial) for trial in run.trials])

    def floor(self, run: RunRecord) -> float | None:
        return run.predicted_residual if self.measure == "residual" else None


def sweeps(data: StudyRecord) -> list[Sweep]:
    groups: dict[tuple[str, ...], list[RunRecord]] = {}
    for run in data.runs:
        if run.sweep and run.name != run.ideal:
            groups.setdefault((run.sweep.group, *run.sweep.point), []).append(run)
    found, measure = [], data.scenario.report.measure
    for (name, *keys), runs in groups.items():
        down, across = keys[:-1] or keys, keys[-1] if keys[1:] else ""
        table: dict[Any, dict[Any, RunRecord]] = {}
        for run in runs:
            point = run.sweep.point if run.sweep else {}
            row = _hashable([point[key] for key in down])
            table.setdefault(row, {})[_hashable([point.get(across, measure.replace("-", " "))])] = (
                run
            )
        columns = list(next(iter(table.values())))
        cells = [list(row.values()) for row in table.values()]
        words = [key_in_words(key, runs[0], data) for key in (*down, across)]
        found.append(
            Sweep(name, ", ".join(words[:-1]), words[-1], list(table), columns, cells, measure)
        )
    return found


def _hashable(values: list[Any]) -> Any:
    plain = len(values) == 1 and type(values[0]) in (int, float)
    return values[0] if plain else ", ".join(map(str, values))


def sweep_grids(sweep: Sweep, most_columns: int = 1000) -> list[Grid]:
    """One grid, or several side parts of it if it is too wide."""

    def cell(run: RunRecord) -> str:
        mixed = run.verdicts[run.verdict] < len(run.trials)
        value = sweep.value(run)
        figure = (
            "-"
            if value is None
            else f"{value:,.0f}"
            if "rounds" in sweep.measure
            else number(value)
        )
        return f"{'best ' * bool(run.best)}{figure} {MARKS[run.verdict]}{'*' if mixed else ' '}"

    title = f"{sweep.name}: {sweep.quantity}" + (f" by {sweep.across}" if sweep.across else "")
    caption = f"{MARKS_KEY}, * trials differ in verdict"
    parts = [slice(at, at + most_columns) for at in range(0, len(sweep.columns), most_columns)]
    return [
        Grid(
            title,
            [sweep.down, *map(str, sweep.columns[part])],
            [
                [str(name), *map(cell, row[part])]
                for name, row in zip(sweep.rows, sweep.cells, strict=True)
            ],
            caption if part is parts[-1] else "",
        )
        for part in parts
    ]
