"""Turns saved results back into a scenario, with every automatic choice as it was."""

import json
import math
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddps_sim.core.errors import InputError, counted, listing, located
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.saved import read_results
from ddps_sim.scenario.inputs import checksum
from ddps_sim.scenario.paths import as_keys, flattened, plain_path, with_value
from ddps_sim.scenario.plugins import Plugin, as_list, build_catalog
from ddps_sim.scenario.runs import OF_A_RUN, Entry, handed_down, with_inherited
from ddps_sim.scenario.scenario import Scenario

NEARBY_FOLDERS = 5  # this one, and those above the results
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
    """The scenario of some saved results."""

    def __init__(self, file: Path, overrides: Mapping[str, Any], plugins: Iterable[Plugin]) -> None:
        self._saved = read_results(file)
        self._as_it_was = not overrides
        keys = self._saved.scenario.plain()
        with located(file):
            if lacking := re.search(_FROM_PYTHON, json.dumps(keys)):
                cause = f"this study was given its {lacking[1]} from Python, and that is not saved"
                raise InputError(cause, "Run the program that made it again.")
            plugins = as_list(plugins)
            self._catalog = build_catalog(plugins)
            keys.setdefault("run", []).extend(self._further_ideals())
            warnings = []
            for path, value in overrides.items():
                with located(place=f"--set {path}"):
                    keys, unchanged = self._with_override(keys, path, value)
                warnings += [_about_unchanged(path, unchanged)] if unchanged else []
            tables = {table["name"]: table for table in keys.pop("run")}
            self._read(keys, file, plugins, [])
            self.warnings = warnings
            self.entries[1:] = [self._entry(run, tables) for run in self._saved.runs[1:]]
            self._find_files(file)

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

    def _with_override(
        self, keys: dict[str, Any], path: str, value: Any
    ) -> tuple[dict[str, Any], list[str]]:
        """Each saved run has all of its keys. So one that runs inherit is set in each of those.

        It also gives the names of the runs that keep a value of their own.
        """
        path = plain_path(path) if plain_path(path).startswith(OF_A_RUN) else path
        table, _, rest = path.partition(".")
        if table not in OF_A_RUN:
            return with_value(keys, path, value), []
        if table != "faults" and not rest:
            value = {"mode": value} if table == "protocol" and isinstance(value, str) else value
            unchanged: list[str] = []
            for each, inner in flattened(as_keys(value), f"{table}.").items():
                keys, names = self._with_override(keys, each, inner)
                unchanged += names
            return keys, list(dict.fromkeys(unchanged))
        if table == "algorithm":
            keys = with_inherited(keys, path, value, self._catalog)
        runs, unchanged = [], []
        for run in keys["run"]:
            if table in run and self._inherits(run, path):
                run = with_inherited(run, path, value, self._catalog)
            elif table in run:
                unchanged.append(run["name"])
            runs.append(run)
        return keys | {"run": runs}, unchanged

    def _inherits(self, table: dict[str, Any], path: str) -> bool:
        saved = next((run for run in self._saved.runs if run.name == table["name"]), None)
        if saved is None or any(f"{path}.".startswith(f"{own}.") for own in self._own_keys(saved)):
            return False
        if not path.startswith("algorithm.") or "algorithm.kind" not in self._own_keys(saved):
            return True
        kinds = self._saved.scenario.algorithm.kind, saved.algorithm
        return path.split(".")[1] in handed_down(*kinds, self._catalog)

    def _own_keys(self, run: RunRecord) -> list[str]:
        """Older results do not list them. There a key counts if the other runs differ in it."""
        if run.own_keys is not None or run.name == run.ideal:
            return run.own_keys or []
        scenario = self._saved.scenario.plain()
        tables = {table["name"]: flattened(table) for table in scenario["run"]}
        ideal = flattened(scenario["algorithm"], "algorithm.")

        def is_own(path: str, value: Any) -> bool:
            others = [ideal] if path.startswith("algorithm.") else tables.values()
            return any(other.get(path) != value for other in others)

        own = tables.get(run.name, {}).items()
        return [path for path, value in own if path.startswith(OF_A_RUN) and is_own(path, value)]

    def _entry(self, run: RunRecord, tables: dict[str, Any]) -> Entry:
        if run.name not in tables:
            raise InputError(f'its scenario has no run "{run.name}"', "Keep the runs' names.")
        entry = self.alone(tables[run.name] | {"name": "saved"})
        entry = replace(entry, name=run.name, saved_own_keys=tuple(self._own_keys(run)))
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
                    keys = with_value(keys, key, json.loads(found[1]) if exact else "auto")
        return keys

    def _find_files(self, file: Path) -> None:
        """Their paths start from the old scenario's folder, which is looked for nearby."""
        recorded = self._saved.files or {}
        bases = [Path(), *file.resolve().parents][:NEARBY_FOLDERS]
        folders = [base / sub for sub in (self._saved.folder, "", "scenarios") for base in bases]

        def fit(folder: Path) -> tuple[int, int]:
            found = self.files(folder)
            same = sum(checksum(found[word]) == recorded[word] for word in found.keys() & recorded)
            return same, len(found)

        self.folder = max(folders, key=fit)
        if not self._as_it_was:
            return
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
        if self._saved.files is None and self.files():
            reason = f"The data in {listing(self.files())} may have changed since they were saved."
        what = f"{counted(len(changed), 'run')} ({listing(changed)})" if changed else "the optimum"
        return f"The results differ from the saved ones in {what}. {reason}"


def _about_unchanged(path: str, runs: list[str]) -> str:
    names = listing(f'"{name}"' for name in runs)
    option = shlex.quote(f"run.{runs[0]}.{path}=...")
    return (
        f"--set {path} does not change {names}, which did not take it from the top of the "
        f"scenario. To change one run, name it or give its number, as in --set {option}."
    )


def _close(old: float, new: float) -> bool:
    overflowed = not (math.isfinite(old) or math.isfinite(new))
    return overflowed or math.isclose(old, new, rel_tol=1e-5, abs_tol=1e-6)
