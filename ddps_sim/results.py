"""The results of a study, in memory and on disk."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ddps_sim.errors import InputError, located, suggest
from ddps_sim.files.text import read_text
from ddps_sim.report import exports, page, tables
from ddps_sim.storage import to_json, write_files

if TYPE_CHECKING:
    import pandas

FORMAT = 1
HISTORY_COLUMNS = ("round", "time", "messages", "residual", "gap", "consensus", "lost_mass")

Histories = list[list[dict[str, list[float]]]]  # [run][trial][column]


class Results(Mapping[str, Any]):
    """A read-only mapping with the keys of results.json, and views of it as arrays and tables."""

    def __init__(self, data: dict[str, Any], histories: Histories | Path) -> None:
        self._data, self._histories = data, histories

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
        if isinstance(name, str) and name not in names:
            raise KeyError(f'there is no run "{name}". {suggest(name, names)}')
        return names.index(name) if isinstance(name, str) else name

    @property
    def optimum(self) -> np.ndarray:
        return np.array(self["optimum"]["x"])

    def estimates(self, name: str | int) -> np.ndarray:
        """The final estimates of a run: [trial, agent, feature]."""
        stored = [trial["x"] for trial in self.run(name)["trials"]]
        if stored[0] is None:
            raise ValueError("this study was too large for its final estimates to be kept")
        return np.array(stored, dtype=float)

    def curve(self, name: str | int, column: str = "residual") -> np.ndarray:
        """A column of the history: [trial, sample]. A stalled trial is padded with NaN."""
        if column not in HISTORY_COLUMNS:
            raise KeyError(f'there is no column "{column}". {suggest("", HISTORY_COLUMNS)}')
        rows = [history[column] for history in self._loaded_histories()[self._position(name)]]
        length = max(map(len, rows))
        return np.array([row + [np.nan] * (length - len(row)) for row in rows], dtype=float)

    def table(self) -> pandas.DataFrame:
        """One row for each trial of each run."""
        import pandas

        rows = [
            {"run": run["name"], "trial": number}
            | (run["sweep"]["point"] if run["sweep"] else {})
            | {key: v for key, v in trial.items() if key != "x" and not isinstance(v, dict | list)}
            | trial["messages"]
            for run in self["runs"]
            for number, trial in enumerate(run["trials"])
        ]
        return pandas.DataFrame(rows).drop(columns="mass", errors="ignore")

    def history(self) -> pandas.DataFrame:
        """One row for each sampled round of each trial, as in history.csv."""
        import pandas

        return pandas.DataFrame(self._history_rows(), columns=["run", "trial", *HISTORY_COLUMNS])

    def _history_rows(self) -> Iterator[tuple[Any, ...]]:
        for run, histories in zip(self["runs"], self._loaded_histories(), strict=True):
            for trial, history in enumerate(histories):
                for round, time, messages, *rest in zip(
                    *map(history.get, HISTORY_COLUMNS), strict=True
                ):
                    yield run["name"], trial, int(round), time, int(messages), *rest

    def _loaded_histories(self) -> Histories:
        if isinstance(self._histories, Path):
            self._histories = _read_histories(self._histories, self["runs"])
        return self._histories

    def to_json(self) -> str:
        return to_json(self._data)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write results.json, history.csv and report.html."""
        history = io.StringIO()
        writer = csv.writer(history, lineterminator="\n")
        writer.writerow(["run", "trial", *HISTORY_COLUMNS])
        writer.writerows((exports.inert(name), *rest) for name, *rest in self._history_rows())
        contents = {"history.csv": history.getvalue(), "report.html": page.render_page(self._data)}
        write_files(Path(folder), contents | {"results.json": self.to_json()})

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Results:
        """Read what `save` wrote."""
        path = Path(folder) if Path(folder).is_file() else Path(folder) / "results.json"
        text = read_text(path, "the results.json of a study", [])
        with located(path):
            try:
                data = json.loads(text)
            except (ValueError, RecursionError) as error:
                mend = "Name the folder that a run saved its results in, or run the scenario again."
                raise InputError(f"it is not JSON ({error})", mend) from None
            if not isinstance(data, dict) or not {"format", "scenario", "runs"} <= set(data):
                raise InputError("it is not the results of a study", "Name a folder that has them.")
            if data["format"] != FORMAT:
                raise InputError(f"format {data['format']!r} is not known", "Upgrade ddps-sim.")
        return cls(data, path.with_name("history.csv"))

    def __repr__(self) -> str:
        return exports.as_markdown(tables.accuracy(self._data))

    def _repr_html_(self) -> str:
        return page.render_summary(self._data)


def _read_histories(path: Path, runs: list[dict[str, Any]]) -> Histories:
    """Rows are in the order of the runs, and each trial's begin at round 0."""
    rows = csv.DictReader(io.StringIO(read_text(path, "history.csv", [])))
    found: list[dict[str, list[float]]] = []
    try:
        for row in rows:
            if int(row["round"]) == 0:
                found.append({column: [] for column in HISTORY_COLUMNS})
            for column in HISTORY_COLUMNS:
                found[-1][column].append(float(row[column]))
    except (KeyError, IndexError, TypeError, ValueError):
        found = []
    if len(found) != sum(len(run["trials"]) for run in runs):
        raise InputError("it does not match results.json", "Run the scenario again.", str(path))
    trials = iter(found)
    return [[next(trials) for _ in run["trials"]] for run in runs]
