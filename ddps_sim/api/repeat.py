"""Turns saved results back into a scenario, with every automatic choice as it was."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddps_sim.api.overrides import own_keys, with_overrides
from ddps_sim.core.errors import InputError, counted, listing, located
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.saved import read_results
from ddps_sim.scenario.inputs import checksum
from ddps_sim.scenario.paths import with_value
from ddps_sim.scenario.plugins import Plugin, as_list, build_catalog
from ddps_sim.scenario.runs import Entry
from ddps_sim.scenario.scenario import Scenario

NEARBY_FOLDERS = 5  # this one, and those above the results
SAME_SHARE = 1e-5  # a new figure within this share of the saved one counts as the same
SAME_AMOUNT = 1e-6  # and so does one within this amount of it
_FROM_PYTHON = r'"<(arrays|functions|PyTorch objects|NetworkX graph|sparse matrix)>"'
# Release 0.2.0 kept the choices of a sweep's further ideal runs only in these words.
_CHOICES = {
    "step scale": "step.scale",
    "ε =": "epsilon",
    "λ =": "regularization",
    "θ =": "theta",
    "first weight": "weight",
    "k =": "k",
    "gamma =": "gamma",
}


def load_scenario(
    path: str | os.PathLike[str], overrides: Mapping[str, Any], plugins: Iterable[Plugin]
) -> Scenario:
    """From a TOML file, or from the results of a study."""
    file = Path(path)
    if (file / "results.json").is_file():
        file /= "results.json"
    if file.suffix.lower() == ".json":
        return SavedScenario(file, overrides, plugins)
    return Scenario.load(file, overrides, plugins=plugins)


class SavedScenario(Scenario):
    """The scenario of some saved results."""

    def __init__(self, file: Path, overrides: Mapping[str, Any], plugins: Iterable[Plugin]) -> None:
        self._saved = read_results(file)
        self._as_it_was = not overrides
        keys = self._saved.scenario.plain()
        if keys.get("report", {}).get("measure") == "residual":
            del keys["report"]["measure"]  # the default, which an override may change
        with located(file):
            if lacking := re.search(_FROM_PYTHON, json.dumps(keys)):
                cause = f"this study was given its {lacking[1]} from Python, and that is not saved"
                raise InputError(cause, "Run the program that made it again.")
            plugins = as_list(plugins)
            catalog = build_catalog(plugins)
            keys.setdefault("run", []).extend(self._further_ideals())
            keys, warnings = with_overrides(keys, overrides, self._saved, catalog)
            tables = {table["name"]: table for table in keys.pop("run")}
            self._read(keys, file, plugins, [])
            self.warnings = warnings
            self.entries[1:] = [self._entry(run, tables) for run in self._saved.runs[1:]]
            self.folder = self._folder_of_data(file)
            if self._as_it_was:
                self._refuse_changed_data()

    def _further_ideals(self) -> list[dict[str, Any]]:
        """A sweep over networks, problems or seeds has an ideal run for each."""
        return [
            {
                "name": run.name,
                "algorithm": self._ideal_algorithm(run),
                "sweep": {key: [value] for key, value in run.sweep.point.items()},
            }
            for run in self._saved.runs
            if run.name == run.ideal and run.sweep
        ]

    def _entry(self, run: RunRecord, tables: dict[str, Any]) -> Entry:
        if run.name not in tables:
            raise InputError(f'its scenario has no run "{run.name}"', "Keep the runs' names.")
        entry = self.alone(tables[run.name] | {"name": "saved"})
        entry = replace(entry, name=run.name, saved_own_keys=tuple(own_keys(run, self._saved)))
        if not run.sweep:
            return entry
        sweep = run.sweep
        return replace(entry, group=sweep.group, point=sweep.point, tuned=tuple(sweep.tuned))

    def _ideal_algorithm(self, run: RunRecord) -> dict[str, Any]:
        if run.algorithm_keys:
            return run.algorithm_keys
        keys = self._saved.scenario.algorithm.plain()
        for words, key in _CHOICES.items():
            for choice in (*self._saved.runs[0].choices, *run.choices):
                if found := re.match(rf"{words} (\S+) \(", choice):
                    exact = choice in run.choices and key != "regularization"  # λ is rounded
                    value = json.loads(found[1]) if exact else "auto"
                    keys = with_value(keys, key, value)
        return keys

    def _folder_of_data(self, file: Path) -> Path:
        """The data's paths start from the old scenario's folder, which is looked for nearby."""
        recorded = self._saved.files or {}
        bases = [Path(), *file.resolve().parents][:NEARBY_FOLDERS]
        folders = [base / sub for sub in (self._saved.folder, "", "scenarios") for base in bases]

        def fit(folder: Path) -> tuple[int, int]:
            found = self.files(folder)
            same = sum(checksum(found[word]) == recorded[word] for word in found.keys() & recorded)
            return same, len(found)

        return max(folders, key=fit)

    def _refuse_changed_data(self) -> None:
        recorded = self._saved.files or {}
        found = self.files()
        for word, certain in self.paths().items():
            if word not in found and (certain or word in recorded):
                cause = f"the data file {word}, which this study read, is missing"
                mend = "Put it back, or run this command in the folder of the old scenario."
                raise InputError(cause, mend)
            if word in recorded and checksum(found[word]) != recorded[word]:
                cause = f"the data file {found[word]} has changed since this study was saved"
                raise InputError(cause, "Put the old one back, or run the scenario itself.")

    def differences(self, again: StudyRecord) -> str | None:
        """Say in which runs the new results are not the saved ones, if in any."""
        pairs = zip(self._saved.runs, again.runs, strict=True)
        changed = [old.name for old, new in pairs if not _same_run(old, new)]
        old, new = self._saved.optimum, again.optimum
        same_problem = not (old and new) or _close(old.value, new.value)
        if not self._as_it_was or (same_problem and not changed):
            return None
        reason = "A plugin may have changed, or an unstable run may have magnified rounding."
        if self._saved.files is None and self.files():
            reason = f"The data in {listing(self.files())} may have changed since they were saved."
        what = f"{counted(len(changed), 'run')} ({listing(changed)})" if changed else "the optimum"
        return f"The results differ from the saved ones in {what}. {reason}"


def _same_run(old: RunRecord, new: RunRecord) -> bool:
    old_timelines = [trial.fingerprint for trial in old.trials]
    new_timelines = [trial.fingerprint for trial in new.trials]
    return old_timelines == new_timelines and _close(old.shortfall, new.shortfall)


def _close(old: float, new: float) -> bool:
    overflowed = not (math.isfinite(old) or math.isfinite(new))
    return overflowed or math.isclose(old, new, rel_tol=SAME_SHARE, abs_tol=SAME_AMOUNT)
