"""results.json, history.csv and map.json."""

import csv
import io
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from ddps_sim.core.errors import InputError, located
from ddps_sim.files.text import read_text
from ddps_sim.results.command_records import MapRecord
from ddps_sim.results.records import FORMAT, RunRecord, StudyRecord
from ddps_sim.results.trial_records import History

HISTORY_COLUMNS = ("round", "time", "messages", "residual", "gap", "consensus", "lost_mass")
Histories = list[list[History]]  # [run][trial]
MAP = "map.json"
Saved = TypeVar("Saved", StudyRecord, MapRecord)


def read_results(path: Path) -> StudyRecord:
    text = read_text(path, "the results.json of a study", [])
    return _read(path, text, StudyRecord, {"scenario", "runs"}, "the results of a study")


def read_map(path: Path) -> MapRecord:
    """From its file, or from the folder that has it."""
    path = path / MAP if path.is_dir() else path
    text = read_text(path, "the map.json that limit saves", [])
    return _read(path, text, MapRecord, {"limits"}, "the results of limit")


def holds_a_map(path: Path) -> bool:
    """A file is known by what is in it. A folder that also has a study's results is a study."""
    if path.is_dir():
        return (path / MAP).is_file() and not (path / "results.json").is_file()
    try:
        return "limits" in json.loads(read_text(path, "the results of a study", []))
    except (ValueError, RecursionError, TypeError):  # reading it will say what is wrong
        return path.name == MAP


def _read(path: Path, text: str, form: type[Saved], keys: set[str], what: str) -> Saved:
    with located(path):
        try:
            data = json.loads(text)
        except (ValueError, RecursionError) as error:
            mend = "Name the folder that a run saved its results in, or run the scenario again."
            raise InputError(f"it is not JSON ({error})", mend) from None
        if not isinstance(data, dict) or not {"format", *keys} <= set(data):
            raise InputError(f"it is not {what}", "Name a folder that has them.")
        if data["format"] != FORMAT:
            raise InputError(f"format {data['format']!r} is not known", "Upgrade ddps-sim.")
        try:
            return form.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"it is damaged ({first['msg']})"
            place = ".".join(map(str, first["loc"]))
            raise InputError(cause, "Run the scenario again.", place=place) from None


def history_columns(histories: Histories) -> list[str]:
    """Older files have no bytes. A sweep may give only some of its runs held-out rows."""
    columns: list[str] = list(HISTORY_COLUMNS)
    if histories[0][0].bytes:
        columns.append("bytes")
    others = dict.fromkeys(name for own in histories for name in own[0].model_extra or ())
    return [*columns, *others]


def history_rows(runs: list[RunRecord], histories: Histories) -> Iterator[tuple[Any, ...]]:
    columns = history_columns(histories)
    for run, own in zip(runs, histories, strict=True):
        for trial, history in enumerate(own):
            blank = [math.nan] * len(history.round)
            values = [getattr(history, name, blank) for name in columns]
            for row in zip(*values, strict=True):
                yield run.name, trial, *row


def write_history(runs: list[RunRecord], histories: Histories) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["run", "trial", *history_columns(histories)])
    writer.writerows((_inert(name), *rest) for name, *rest in history_rows(runs, histories))
    return text.getvalue()


def _inert(text: str) -> str:
    """A cell that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def read_history(path: Path, runs: list[RunRecord]) -> Histories:
    """Rows are in the order of the runs, and each trial's begin at round 0."""
    rows = csv.DictReader(io.StringIO(read_text(path, "history.csv", [])))
    columns: list[dict[str, list[float]]] = []
    try:
        for row in rows:
            if int(row["round"]) == 0:
                columns.append({name: [] for name in row if name not in ("run", "trial")})
            for name, values in columns[-1].items():
                values.append(float(row[name]))
        found = list(map(History.model_validate, columns))
    except (KeyError, IndexError, TypeError, ValueError, csv.Error):
        found = []
    if len(found) != sum(len(run.trials) for run in runs):
        raise InputError("it does not match results.json", "Run the scenario again.", str(path))
    trials = iter(found)
    return [[next(trials) for _ in run.trials] for run in runs]
