"""The runs of a sweep, laid out as a grid."""

from dataclasses import dataclass
from typing import Any

from ddps_sim.report.tables import Grid, number
from ddps_sim.results.records import (
    Run,
    StudyRecord,
)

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
    cells: list[list[Run]]


def sweeps(data: StudyRecord) -> list[Sweep]:
    groups: dict[tuple[str, ...], list[Run]] = {}
    for run in data.runs:
        if run.sweep:
            groups.setdefault((run.sweep.group, *run.sweep.point), []).append(run)
    found = []
    for (name, *keys), runs in groups.items():
        down, across = keys[:-1] or keys, keys[-1] if keys[1:] else ""
        table: dict[Any, dict[Any, Run]] = {}
        for run in runs:
            point = run.sweep.point if run.sweep else {}
            row = _hashable([point[key] for key in down])
            table.setdefault(row, {})[_hashable([point.get(across, "residual")])] = run
        columns = list(next(iter(table.values())))
        cells = [list(row.values()) for row in table.values()]
        found.append(Sweep(name, ", ".join(down), across, list(table), columns, cells))
    return found


def _hashable(values: list[Any]) -> Any:
    plain = len(values) == 1 and type(values[0]) in (int, float)
    return values[0] if plain else ", ".join(map(str, values))


def sweep_grids(sweep: Sweep, most_columns: int = 1000) -> list[Grid]:
    """One grid, or several side parts of it if it is too wide."""

    def cell(run: Run) -> str:
        mixed = run.verdicts[run.verdict] < len(run.trials)
        return f"{number(run.residual)} {MARKS[run.verdict]}{'*' if mixed else ' '}"

    title = f"{sweep.name}: median residual" + (f" by {sweep.across}" if sweep.across else "")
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
