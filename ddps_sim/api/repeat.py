"""Turns saved results back into a scenario, with every automatic choice as it was."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddps_sim.core.errors import InputError, counted, listing, located
from ddps_sim.results.records import Run, StudyRecord
from ddps_sim.results.saved import read_results
from ddps_sim.scenario.inputs import checksum, named_files
from ddps_sim.scenario.paths import with_value
from ddps_sim.scenario.plugins import Plugin
from ddps_sim.scenario.runs import Entry
from ddps_sim.scenario.scenario import Scenario

_FROM_PYTHON = r'"<(arrays|functions|NetworkX graph|sparse matrix)>"'
# Release 0.2.0 kept the choices of a sweep's further ideal runs only in these words.
_CHOICES = {
    "step scale": "step.scale", "ε =": "epsilon", "λ =": "regularization", "θ =": "theta",
    "first weight": "weight", "k =": "k", "gamma =": "gamma",
}  # fmt: skip


def load_scenario(
    path: str | os.PathLike[str], overrides: Mapping[str, Any], plugins: Iterable[Plugin]
) -> Scenario:
    """From a TOML file, or from the results of a study."""
    file = Path(path) / "results.json" if (Path(path) / "results.json").is_file() else Path(path)
    if file.suffix.lower() == ".json":
        return SavedScenario(file, overrides, plugins)
    return Scenario.load(file, overrides, plugins=plugins)


class SavedScenario(Scenario):
    def __init__(self, file: Path, overrides: Mapping[str, Any], plugins: Iterable[Plugin]) -> None:
        self._saved, self._as_it_was = read_results(file), not overrides
        keys = self._saved.scenario.plain()
        with located(file):
            if lacking := re.search(_FROM_PYTHON, json.dumps(keys)):
                cause = f"this study was given its {lacking[1]} from Python, and that is not saved"
                raise InputError(cause, "Run the program that made it again.")
            for key, value in overrides.items():
                with located(place=f"--set {key}"):
                    keys = with_value(keys, key, value)
            tables = {table["name"]: table for table in keys.pop("run", [])}
            self._read(keys, file, plugins, [])
            self.entries[1:] = [self._entry(run, tables) for run in self._saved.runs[1:]]
            self._find_files([keys, tables], file)

    def _entry(self, run: Run, tables: dict[str, Any]) -> Entry:
        if run.name == run.ideal and run.sweep:
            sweep = {key: [value] for key, value in run.sweep.point.items()}
            entry = self.alone({"algorithm": self._ideal_algorithm(run), "sweep": sweep})
        elif run.name in tables:
            entry = self.alone(tables[run.name])
        else:
            raise InputError(f'its scenario has no run "{run.name}"', "Keep the runs' names.")
        if not run.sweep:
            return replace(entry, name=run.name)
        group, point, tuned = run.sweep.group, run.sweep.point, tuple(run.sweep.tuned)
        return replace(entry, name=run.name, group=group, point=point, tuned=tuned)

    def _ideal_algorithm(self, run: Run) -> dict[str, Any]:
        if run.algorithm_keys:
            return run.algorithm_keys
        keys = self._saved.scenario.algorithm.plain()
        for words, key in _CHOICES.items():
            for choice in (*self._saved.runs[0].choices, *run.choices):
                if found := re.match(rf"{words} (\S+) \(", choice):
                    exact = choice in run.choices and key != "regularization"  # λ is rounded
                    keys = with_value(keys, key, json.loads(found[1]) if exact else "auto")
        return keys

    def _find_files(self, keys: Any, file: Path) -> None:
        """Their paths start from the old scenario's folder, which is looked for nearby."""
        recorded = self._saved.files or {}
        bases = [Path(), *file.resolve().parents][:5]
        folders = [base / sub for sub in (self._saved.folder, "", "scenarios") for base in bases]

        def fit(folder: Path) -> tuple[int, int]:
            found = named_files(keys, folder)
            return sum(checksum(found[w]) == recorded[w] for w in found.keys() & recorded), len(
                found
            )

        self.folder = max(folders, key=fit)
        found = named_files(keys, self.folder)
        named = re.findall(r'"(?:file|data|round_trips)": (".*?")[,}]', json.dumps(keys))
        for word in (*recorded, *map(json.loads, named)) if self._as_it_was else ():
            if word not in found:
                cause = f"the data file {word}, which this study read, is missing"
                raise InputError(
                    cause, "Put it back, or run this command in the folder of the old scenario."
                )
            if word in recorded and checksum(found[word]) != recorded[word]:
                cause = f"the data file {found[word]} has changed since this study was saved"
                raise InputError(cause, "Put the old one back, or run the scenario itself.")
        self._files = list(found)

    def differences(self, again: StudyRecord) -> str | None:
        """Say in which runs the new results are not the saved ones, if in any."""
        changed = [
            old.name
            for old, new in zip(self._saved.runs, again.runs, strict=True)
            if [t.fingerprint for t in old.trials] != [t.fingerprint for t in new.trials]
            or not _close(old.residual, new.residual)
        ]
        same_problem = _close(self._saved.optimum.value, again.optimum.value)
        if not self._as_it_was or (same_problem and not changed):
            return None
        reason = "A plugin may have changed, or an unstable run may have magnified rounding."
        if self._saved.files is None and self._files:
            reason = f"The data in {listing(self._files)} may have changed since they were saved."
        what = f"{counted(len(changed), 'run')} ({listing(changed)})" if changed else "the optimum"
        return f"The results differ from the saved ones in {what}. {reason}"


def _close(old: float, new: float) -> bool:
    overflowed = not (math.isfinite(old) or math.isfinite(new))
    return overflowed or math.isclose(old, new, rel_tol=1e-5, abs_tol=1e-6)
