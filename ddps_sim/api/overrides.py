"""Applies `--set` to the scenario of saved results.

There each run has all of its keys. So a key that runs inherit is set in each run that inherited it.
"""

import shlex
from collections.abc import Mapping
from typing import Any

from ddps_sim.core.catalog import Catalog
from ddps_sim.core.errors import listing, located
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.scenario.paths import as_keys, flattened, plain_path, with_value
from ddps_sim.scenario.runs import FOR_ANY_STEP, OF_A_RUN, handed_down, with_inherited


def with_overrides(
    keys: dict[str, Any], overrides: Mapping[str, Any], saved: StudyRecord, catalog: Catalog
) -> tuple[dict[str, Any], list[str]]:
    """The new keys, and a warning for each override that some runs do not take."""
    warnings = []
    for path, value in overrides.items():
        with located(place=f"--set {path}"):
            keys, unchanged = _with_override(keys, path, value, saved, catalog)
        if unchanged:
            warnings.append(_about_unchanged(path, unchanged))
    return keys, warnings


def _with_override(
    keys: dict[str, Any], path: str, value: Any, saved: StudyRecord, catalog: Catalog
) -> tuple[dict[str, Any], list[str]]:
    """The new keys, and the names of the runs that keep a value of their own."""
    if plain_path(path).startswith(OF_A_RUN):
        path = plain_path(path)
    table, _, rest = path.partition(".")
    if table not in OF_A_RUN:
        with_their_own = [run["name"] for run in keys["run"] if path == "rounds" and path in run]
        return with_value(keys, path, value), with_their_own
    if table != "faults" and not rest:
        return _with_each_key(keys, table, value, saved, catalog)
    if table == "algorithm":
        keys = with_inherited(keys, path, value, catalog)
    runs = []
    unchanged = []
    for run in keys["run"]:
        if table in run:
            if _inherits(run["name"], path, saved, catalog):
                run = with_inherited(run, path, value, catalog)
            else:
                unchanged.append(run["name"])
        runs.append(run)
    return keys | {"run": runs}, unchanged


def _with_each_key(
    keys: dict[str, Any], table: str, value: Any, saved: StudyRecord, catalog: Catalog
) -> tuple[dict[str, Any], list[str]]:
    """A whole table is set one key at a time, since a run may inherit only some of them."""
    if table == "protocol" and isinstance(value, str):
        value = {"mode": value}
    unchanged = []
    for path, inner in flattened(as_keys(value), f"{table}.").items():
        keys, names = _with_override(keys, path, inner, saved, catalog)
        unchanged += names
    return keys, list(dict.fromkeys(unchanged))


def _inherits(name: str, path: str, saved: StudyRecord, catalog: Catalog) -> bool:
    """Whether the run of this name took that key from the top of the scenario."""
    run = next((run for run in saved.runs if run.name == name), None)
    if run is None:
        return False
    own = own_keys(run, saved)
    if any(path == key or path.startswith(f"{key}.") for key in own):
        return False
    if path.startswith("algorithm.") and "algorithm.kind" in own:
        shared = handed_down(saved.scenario.algorithm.kind, run.algorithm, catalog)
        return path.split(".")[1] in shared or path.removeprefix("algorithm.step.") in FOR_ANY_STEP
    return True


def own_keys(run: RunRecord, saved: StudyRecord) -> list[str]:
    """The keys that a run gave itself.

    Older results do not list them. There a key counts if the other runs differ in it.
    """
    if run.own_keys is not None:
        return run.own_keys
    if run.name == run.ideal:
        return []
    scenario = saved.scenario.plain()
    tables = {table["name"]: flattened(table) for table in scenario["run"]}
    ideal = flattened(scenario["algorithm"], "algorithm.")
    own = []
    for path, value in tables.get(run.name, {}).items():
        others = [ideal] if path.startswith("algorithm.") else tables.values()
        if path.startswith(OF_A_RUN) and any(other.get(path) != value for other in others):
            own.append(path)
    return own


def _about_unchanged(path: str, runs: list[str]) -> str:
    names = listing(f'"{name}"' for name in runs)
    option = shlex.quote(f"run.{runs[0]}.{path}=...")
    return (
        f"--set {path} does not change {names}, which did not take it from the top of the "
        f"scenario. To change one run, name it or give its number, as in --set {option}."
    )
