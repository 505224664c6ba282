"""The public `Results`."""

from __future__ import annotations

import base64
import json
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ddps_sim.core.errors import suggest
from ddps_sim.report import exports, selection, tables
from ddps_sim.report.page import page
from ddps_sim.report.renaming import checked_labels
from ddps_sim.report.view import View
from ddps_sim.results import saved
from ddps_sim.results.folder import save_files
from ddps_sim.results.records import StudyRecord
from ddps_sim.results.saved import Histories

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

SUMMARY_DPI = 200  # dots an inch, of the chart in a notebook's summary
KEYS_WIDTH = 100  # characters, of the lines that list a run's keys


class Results(Mapping[str, Any]):
    """A read-only mapping with the keys of results.json, and views of it as arrays and tables."""

    def __init__(
        self, record: StudyRecord, histories: Histories | Path, iterates: Any = None
    ) -> None:
        self.record = record
        self._histories = histories
        self._iterates = iterates

    @cached_property
    def _data(self) -> dict[str, Any]:
        data = json.loads(self.to_json())
        return data | {"runs": list(map(RunEntry, data["runs"]))}

    def __getitem__(self, key: str) -> Any:
        return self._data[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._data)

    def __len__(self) -> int:
        return len(self._data)

    def run(self, name: str | int) -> dict[str, Any]:
        """One entry of "runs", by name or position."""
        return self["runs"][self._position(name)]

    def _position(self, name: str | int) -> int:
        names = [run["name"] for run in self["runs"]]
        if not isinstance(name, str):
            return name
        if name not in names:
            raise KeyError(f'there is no run "{name}". {suggest(name, names)}')
        return names.index(name)

    @property
    def optimum(self) -> np.ndarray:
        if self["optimum"] is None:
            raise ValueError("no optimum was sought, since problem.convex is false")
        return np.array(self["optimum"]["x"])

    def estimates(self, name: str | int) -> np.ndarray:
        """The final estimates of a run: [trial, agent, feature]."""
        stored = [trial["x"] for trial in self.run(name)["trials"]]
        if stored[0] is None:
            raise ValueError("this study was too large for its final estimates to be kept")
        return np.array(stored, dtype=float)

    def iterates(self, name: str | int) -> np.ndarray:
        """The estimates after every round, from round 0: [trial, round, agent, feature]."""
        if self._iterates is None:
            raise ValueError("iterates are kept only by run(..., iterates=True), and are not saved")
        return self._iterates[self._position(name)]

    def curve(self, name: str | int, column: str | None = None) -> np.ndarray:
        """A column of the history, by default the residual: [trial, sample]. A stalled trial is
        padded with NaN."""
        column = column or self.record.shortfall
        columns = saved.history_columns(self._loaded_histories())
        if column not in columns:
            raise KeyError(f'there is no column "{column}". {suggest("", columns)}')
        histories = self._loaded_histories()[self._position(name)]
        rows = [getattr(each, column, [np.nan] * len(each.round)) for each in histories]
        length = max(map(len, rows))
        return np.array([row + [np.nan] * (length - len(row)) for row in rows], dtype=float)

    def table(self) -> pandas.DataFrame:
        """One row for each trial of each run."""
        import pandas

        rows = [
            _row_of_trial(run, number, trial)
            for run in self["runs"]
            for number, trial in enumerate(run["trials"])
        ]
        return pandas.DataFrame(rows).drop(columns=["mass", "test", "survivors"], errors="ignore")

    def history(self) -> pandas.DataFrame:
        """One row for each sampled round of each trial, as in history.csv."""
        import pandas

        rows = saved.history_rows(self.record.runs, self._loaded_histories())
        columns = saved.history_columns(self._loaded_histories())
        return pandas.DataFrame(rows, columns=["run", "trial", *columns])

    def _loaded_histories(self) -> Histories:
        if isinstance(self._histories, Path):
            self._histories = saved.read_history(self._histories, self.record.runs)
        return self._histories

    def to_json(self) -> str:
        return self.record.to_json()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write results.json, history.csv and report.html."""
        save_files(Path(folder), files_of(self))

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Results:
        """Read what `save` wrote."""
        path = Path(folder)
        if not path.is_file():
            path /= "results.json"
        return cls(saved.read_results(path), path.with_name("history.csv"))

    def plot(
        self,
        what: str | None = None,
        *,
        runs: str | int | Sequence[str | int] = (),
        along: str = "round",
        x_axis: str | None = None,
        panels: bool = False,
        labels: Mapping[str, str] | Sequence[str] = (),
        y_limits: tuple[float | None, float | None] | None = None,
    ) -> Figure:
        """A Matplotlib figure, by default of each run's residual."""
        from ddps_sim.report.figures.figures import draw

        data = self.record
        chosen = selection.named(data, [runs] if isinstance(runs, str | int) else runs)
        view = View(chosen, checked_labels(labels, chosen, data), y_limits, x_axis, panels)
        return draw(data, what or data.measure, along, view)

    def __repr__(self) -> str:
        grid = tables.accuracy(self.record, tables.featured(self.record))
        return exports.as_markdown(replace(grid, key=""))

    def _repr_html_(self) -> str:
        from ddps_sim.report.figures.drawing import rendered
        from ddps_sim.report.figures.figures import draw

        figure = draw(self.record, self.record.measure, "round", View())
        png = rendered(figure, "png", dpi=SUMMARY_DPI)
        return page.render_summary(self.record, base64.b64encode(png).decode())


def _row_of_trial(run: dict[str, Any], number: int, trial: dict[str, Any]) -> dict[str, Any]:
    row = {"run": run["name"], "trial": number}
    if run["sweep"]:
        row |= run["sweep"]["point"]
    for key, value in trial.items():
        if key != "x" and not isinstance(value, dict | list):
            row[key] = value
    row |= trial["messages"]
    row |= trial.get("metrics", {})
    row |= {name: value for name, value in trial.get("final", {}).items() if name not in row}
    for table in ("test", "survivors"):
        for key, value in (trial.get(table) or {}).items():
            row[f"{table}_{key}"] = value
    return row


def files_of(results: Results) -> dict[str, str]:
    """What is saved, by the name of each file."""
    return {
        "history.csv": saved.write_history(results.record.runs, results._loaded_histories()),
        "report.html": page.render_page(results.record),
        "results.json": results.to_json(),
    }


class RunEntry(dict[str, Any]):
    """A run's keys. It prints as a few lines, and not as its thousands of numbers."""

    def __repr__(self) -> str:
        keys = textwrap.fill(f"Keys: {', '.join(self)}", KEYS_WIDTH)
        return f"{self['name']} ({self['verdict']}): {self['summary']}\n{keys}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))
