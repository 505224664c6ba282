"""The public `Scenario`."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ddps_sim.core.errors import located
from ddps_sim.core.hooks import hooks, is_built_in
from ddps_sim.core.limits import within_limit
from ddps_sim.core.parts import DEFAULT_KINDS, Part, plain_keys
from ddps_sim.files.text import find
from ddps_sim.scenario.inputs import file_at, with_paths_moved
from ddps_sim.scenario.model import Run, ScenarioKeys
from ddps_sim.scenario.paths import as_keys, plain_path, with_value
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.scenario.plugins import Plugin, as_list, build_catalog
from ddps_sim.scenario.runs import IDEAL, Entry, expand_runs, varied
from ddps_sim.scenario.toml import read_toml
from ddps_sim.scenario.validation import validated

DEEPEST_PLUGIN = 7  # levels of tables and lists in which plugin instances are looked for
_HOLD_DATA = ("data", "edges", "graph", "weights")  # keys that are not looked into for them


class Scenario:
    """A validated scenario. The keyword arguments are the keys of a scenario file.

    `plugins` are files or classes that add kinds. An instance of a plugin class needs no listing.
    """

    def __init__(self, *, plugins: Iterable[Plugin] = (), **keys: Any) -> None:
        self._read(keys, None, plugins, [])

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        *,
        plugins: Iterable[Plugin] = (),
    ) -> "Scenario":
        """Read a TOML file. `overrides` maps dotted keys to values, as `--set` does."""
        file = find(Path(path))
        notes: list[str] = []
        keys = read_toml(file, notes)
        for key, value in (overrides or {}).items():
            with located(file, f"--set {key}"):
                keys = with_value(keys, key, value)
        scenario = cls.__new__(cls)
        with located(file):
            scenario._read(keys, file, plugins, notes)
        scenario.warnings = list(filter(None, map(scenario._if_overridden, overrides or {})))
        return scenario

    def _read(
        self, keys: dict[str, Any], file: Path | None, plugins: Iterable[Plugin], notes: list[str]
    ) -> None:
        keys = plain_keys(keys)
        catalog = build_catalog([*as_list(plugins), *_classes_in(keys)], notes)
        for table in ("problem", "algorithm"):
            given = as_keys(keys.get(table, {}))
            if isinstance(given, dict):
                given = {"kind": DEFAULT_KINDS[table]} | given
            keys[table] = given
        tables = keys.pop("run", [])
        with blaming_plugins():
            top = validated(ScenarioKeys, keys, catalog)
            # Faults or a protocol with no run would otherwise be ignored.
            implied = not tables and (top.faults or top.protocol.model_fields_set)
            entries = expand_runs(keys, [{}] if implied else tables, catalog)
        with located(place="trials"):
            within_limit(top.trials * (1 + len(entries)), "trials in all")

        name = top.name or (file.stem if file else "Scenario")
        self.keys = top.model_copy(update={"name": name})
        ideal = Entry(IDEAL, Run.model_construct(algorithm=top.algorithm))
        self.entries = [ideal, *entries]
        self.warnings: list[str] = []
        self.folder = file.parent if file else Path()  # where its paths start
        self.file = file
        self.notes = notes
        self._top = keys
        self._catalog = catalog

    def _if_overridden(self, key: str) -> str | None:
        """A warning, if every run has its own value for a key that was set at the top."""
        first, *rest = plain_path(key).split(".")
        if first not in ("faults", "protocol"):
            return None
        runs = [entry for entry in self.entries if not entry.is_ideal]
        own = [entry.table.get(first) for entry in runs if first not in entry.inherits]
        if first == "protocol":
            own = [table for table in own if rest and rest[0] in as_keys(table)]
        if not own or len(own) < len(runs):
            return None
        mend = f"Use --set run.0.{key}=... for the first run."
        return f"--set {key} changes nothing, as every run has its own. {mend}"

    def varied(self, entry: Entry, changes: dict[str, Any]) -> Entry:
        return varied(self._top, entry, changes, self._catalog)

    def shared_keys(self) -> dict[str, Any]:
        """The top level as it was written, without what it hands down to runs."""
        return {key: v for key, v in self._top.items() if key not in ("faults", "protocol")}

    def with_keys(self, keys: dict[str, Any]) -> "Scenario":
        """Another scenario, with this one's plugins and folder."""
        parts = [part for family in self._catalog.values() for part in family.values()]
        plugins = [part for part in parts if not is_built_in(part)]
        other = Scenario.__new__(Scenario)
        other._read(keys, self.file, plugins, list(self.notes))
        other.folder = self.folder
        return other

    def alone(self, table: dict[str, Any]) -> Entry:
        """A run that would be the only one of a scenario with those keys."""
        return expand_runs(self.shared_keys(), [table], self._catalog)[-1]

    def kinds(self, family: str) -> Mapping[str, Any]:
        return self._catalog[family]

    def parts(self) -> Iterator[Part]:
        yield from (self.keys.problem, *hooks(self.keys.problem.constraint).parts)
        for entry in self.entries:
            if entry.keys:
                yield from (entry.keys.problem, *hooks(entry.keys.problem.constraint).parts)
            yield from (entry.run.algorithm, *entry.run.faults)

    def paths(self) -> dict[str, bool]:
        """The words that its keys give as paths, each with whether it is certain to be one."""
        found: dict[str, bool] = {}

        def note(word: str, certain: bool) -> str:
            found[word] = certain or found.get(word, False)
            return word

        for entry in self.entries:
            keys = entry.keys or self.keys
            tables = {"network": keys.network, "problem": keys.problem, "faults": entry.run.faults}
            with_paths_moved(tables, self._catalog, note)
        return dict(sorted(found.items()))

    def files(self, folder: Path | None = None) -> dict[str, Path]:
        """Those that it reads, each by the word that names it."""
        found = {word: file_at(folder or self.folder, word) for word in self.paths()}
        return {word: path for word, path in found.items() if path}

    def relocated(self, keys: Mapping[str, Any], folder: Path | None) -> dict[str, Any]:
        """Some keys whose paths start in this scenario's folder, for a file in another folder.

        If that is not known, or is on another drive, the paths are whole.
        """

        def move(word: str, certain: bool) -> str:
            if not certain and not file_at(self.folder, word):
                return word
            whole = (self.folder / word).resolve()
            if not folder:
                return whole.as_posix()
            try:
                return Path(os.path.relpath(whole, folder.resolve())).as_posix()
            except ValueError:
                return whole.as_posix()

        return with_paths_moved(keys, self._catalog, move)

    def __repr__(self) -> str:
        return f"<Scenario {self.keys.name!r}: {[entry.name for entry in self.entries]}>"


def _classes_in(tree: Any, depth: int = DEEPEST_PLUGIN) -> Iterator[type[Part]]:
    """The classes of the plugin instances among the keys."""
    if isinstance(tree, Part):
        if not is_built_in(type(tree)):
            yield type(tree)
        tree = dict(tree)
    if isinstance(tree, Mapping):
        tree = [value for key, value in tree.items() if key not in _HOLD_DATA]
    if depth and isinstance(tree, list | tuple):
        for item in tree:
            yield from _classes_in(item, depth - 1)
