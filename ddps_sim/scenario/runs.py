"""From `[[run]]` tables to whole runs: inheritance, sweeps and names."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ddps_sim.core.catalog import Catalog
from ddps_sim.core.errors import InputError, located
from ddps_sim.core.hooks import hooks, hooks_of
from ddps_sim.core.limits import within_limit
from ddps_sim.core.parts import choose, plain_word
from ddps_sim.scenario.model import Run, ScenarioKeys
from ddps_sim.scenario.paths import as_keys, flattened, plain_path, with_value
from ddps_sim.scenario.validation import validated

IDEAL = "ideal"
OF_A_RUN = ("faults", "protocol", "algorithm")
OF_THE_WORLD = ("network", "problem", "seed")

# Top-level protocol keys that a run leaves behind when its own choice has no use for them.
FOR_ANY_STEP = ("warmup", "milestones", "factor")  # these suit a method with any kind of step
_USED_BY = {
    "timeout": ("mode", {"sync"}),
    "period": ("mode", {"slotted", "async"}),
    "late": ("mode", {"sync", "slotted"}),
    "retry": ("recovery", {"retransmit"}),
    "retries": ("recovery", {"retransmit"}),
    "ack_loss": ("recovery", {"retransmit"}),
}


@dataclass(frozen=True)
class Entry:
    """A whole run, and where it came from."""

    name: str
    run: Run
    place: str = ""
    inherits: frozenset[str] = frozenset()  # the tables that it takes whole from the top level
    group: str = ""  # the name of the run that a sweep expanded
    point: dict[str, Any] = field(default_factory=dict)  # its values in that sweep
    world: dict[str, Any] = field(
        default_factory=dict
    )  # those that change its network, problem or seed
    keys: ScenarioKeys | None = None  # the top level with those in it
    tuned: tuple[str, ...] = ()  # the keys of the sweep that only the best run stands for
    table: dict[str, Any] = field(default_factory=dict)  # its keys as written, at its point
    saved_own_keys: tuple[str, ...] | None = None  # if it comes from results, whose tables are full

    @property
    def ideal_name(self) -> str:
        """The name of the run that it is measured against."""
        return f"{IDEAL} ({label(self.world)})" if self.world else IDEAL

    @property
    def is_ideal(self) -> bool:
        return self.name == self.ideal_name

    @property
    def own_keys(self) -> list[str]:
        """Those of its own table, with dots, as in "algorithm.step.scale"."""
        if self.saved_own_keys is not None:
            return list(self.saved_own_keys)
        if self.is_ideal:
            return []
        keys = []
        if "faults" not in self.inherits and self.place:
            keys.append("faults")
        if self.run.rounds:
            keys.append("rounds")
        keys += [path for path in self.point if _root(path) == "faults"]
        for name in ("protocol", "algorithm"):
            table = as_keys(self.table.get(name, {}))
            keys += map(plain_path, flattened(table, f"{name}."))
        return keys


def expand_runs(top: dict[str, Any], tables: Any, catalog: Catalog) -> list[Entry]:
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError("it is not a list of tables", "Start each with [[run]].", place="run")
    entries: list[Entry] = []
    for number, table in enumerate(tables):
        place = f"run.{number}"
        try:
            entries += _expand(top, as_keys(table), place, catalog)
            within_limit(len(entries), "runs")
        except InputError as error:
            error.place = ".".join(filter(None, [place, error.place]))
            raise
    return _with_distinct_names(_with_ideals(entries))


def varied(top: dict[str, Any], entry: Entry, changes: dict[str, Any], kinds: Catalog) -> Entry:
    """The run that a sweep of this one would make at one point."""
    table = {"faults": [], "protocol": {"mode": "sync"}} if entry.is_ideal else dict(entry.table)
    swept = {
        path: entry.point[path]
        for path in entry.point
        if path in ("algorithm.kind", "protocol.mode", "protocol.recovery")
    }
    table |= {"name": "varied", "best": []}
    table["sweep"] = {path: [value] for path, value in (swept | entry.world | changes).items()}
    return next(_expand(top, table, entry.place, kinds))


def _with_ideals(entries: list[Entry]) -> list[Entry]:
    """Each point with a network, problem or seed of its own has an ideal run of its own."""
    whole = []
    ideals = {IDEAL}
    for entry in entries:
        if entry.keys and entry.ideal_name not in ideals:
            ideals.add(entry.ideal_name)
            ideal = Entry(
                name=entry.ideal_name,
                run=Run.model_construct(algorithm=entry.keys.algorithm),
                place=entry.place,
                group=IDEAL,
                point=entry.world,
                world=entry.world,
                keys=entry.keys,
            )
            whole.append(ideal)
        whole.append(entry)
    return whole


def _expand(
    top: dict[str, Any], own: dict[str, Any], place: str, kinds: Catalog
) -> Iterator[Entry]:
    with located(place="sweep"):
        axes = _axes(own.pop("sweep", {}))
    inherits = frozenset(OF_A_RUN) - set(own)
    own.setdefault("faults", top.get("faults", []))
    if isinstance(own.get("protocol"), str):  # a bare word stands for the mode
        own["protocol"] = {"mode": own["protocol"]}
    group = ""
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        world = {path: value for path, value in point.items() if _root(path) in OF_THE_WORLD}
        changed_top = top
        table = own
        for path, value in point.items():
            with located(place=f'sweep."{path}"'):
                if path in world:
                    changed_top = with_value(changed_top, path, value)
                else:
                    table = with_value(table, path, value)
        keys = validated(ScenarioKeys, changed_top, kinds) if world else None
        run = validated(Run, _inherit(top, table, point, kinds), kinds)
        group = group or run.name.strip() or _describe(run, own)
        tuned = [run.best] if isinstance(run.best, str) else run.best
        with located(place="best"):
            tuned = [choose(path, axes, "swept key") for path in tuned]
        if point:
            yield Entry(
                name=f"{group} ({label(point)})",
                run=run,
                place=place,
                inherits=inherits,
                group=group,
                point=point,
                world=world,
                keys=keys,
                tuned=tuple(tuned),
                table=table,
            )
        else:
            yield Entry(name=group, run=run, place=place, inherits=inherits, table=table)


def _root(path: str) -> str:
    return plain_word(path.partition(".")[0])


def _axes(sweep: Any) -> dict[str, list[Any]]:
    mend = 'Write it like { "faults.0.rate" = [0.1, 0.2] }.'
    if not isinstance(sweep, Mapping):
        raise InputError("it is not a table", mend)
    axes = {}
    for path, values in flattened(sweep).items():
        values = values.tolist() if hasattr(values, "tolist") else values
        if not isinstance(values, list | tuple | range) or not len(values):
            raise InputError(f'"{path}" has no list of values', mend)
        if _root(path) not in (*OF_A_RUN, *OF_THE_WORLD, "rounds"):
            raise InputError(
                f'"{path}" is not a key of a run',
                "Sweep faults, protocol, algorithm, network, problem, seed or rounds.",
            )
        axes[path] = values
    within_limit(math.prod(map(len, axes.values())), "runs", "Sweep fewer values.")
    return {path: [_plain(value) for value in values] for path, values in axes.items()}


def _plain(value: Any) -> Any:
    """A sweep's value as it can be stored with the results."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "model_dump"):
        return as_keys(value)
    if callable(value):
        raise InputError("a sweep cannot hold a function", "Give each one a run of its own.")
    return value.item() if hasattr(value, "item") else value


def _inherit(
    top: dict[str, Any], own: dict[str, Any], point: dict[str, Any], catalog: Catalog
) -> dict[str, Any]:
    whole = dict(own)
    protocol = as_keys(own.get("protocol", {}))
    algorithm = as_keys(own.get("algorithm", {}))
    if isinstance(protocol, dict):
        swept = {path.rpartition(".")[2] for path in point}
        whole["protocol"] = _protocol(as_keys(top.get("protocol", {})), protocol, swept)
    if isinstance(algorithm, dict):
        swept_kind = "algorithm.kind" in point
        whole["algorithm"] = _algorithm(top["algorithm"], algorithm, swept_kind, catalog)
    return whole


def _protocol(top: dict[str, Any], own: dict[str, Any], swept: set[str]) -> dict[str, Any]:
    merged = top | own
    for key, (choice, users) in _USED_BY.items():
        borrowed = key not in own or choice in swept
        if borrowed and choice in own and plain_word(own[choice]) not in users:
            merged.pop(key, None)
    return merged


def handed_down(parent_kind: str, kind: str, catalog: Catalog) -> set[str]:
    """The keys of the top-level algorithm that a run's algorithm of this kind inherits."""
    kinds: dict[str, Any] = {plain_word(name): part for name, part in catalog["algorithm"].items()}
    parent = kinds[plain_word(parent_kind)]
    part = kinds.get(plain_word(kind), parent)
    # One name may be our key in one kind and a plugin's own field in the other.
    unlike = hooks_of(part).defaults.keys() ^ hooks_of(parent).defaults.keys()
    keys = {"kind", *part.model_fields} - unlike
    kinds_of_step = {(each.tracks_gradient, hooks(each).step_power) for each in (part, parent)}
    if len(kinds_of_step) > 1:
        keys.discard("step")
    return keys


def _algorithm(
    top: dict[str, Any], own: dict[str, Any], swept_kind: bool, catalog: Catalog
) -> dict[str, Any]:
    kind = own.get("kind", top["kind"])
    shared = handed_down(top["kind"], kind, catalog)
    inherited = {key: value for key, value in top.items() if key in shared}
    top_step = _step_keys(top.get("step", {}))
    if "step" not in shared and isinstance(top_step, dict):
        inherited["step"] = {key: top_step[key] for key in FOR_ANY_STEP if key in top_step}
    if swept_kind:  # the run may have keys that only its other kinds take
        fields = {
            plain_word(name): part.model_fields for name, part in catalog["algorithm"].items()
        }
        known = fields.get(plain_word(kind), fields[plain_word(top["kind"])])
        elsewhere = {key for each in fields.values() for key in each if key not in known}
        own = {key: value for key, value in own.items() if key not in elsewhere}
    merged = inherited | own
    inherited_step = _step_keys(inherited.get("step", {}))
    own_step = _step_keys(own.get("step", {}))
    if isinstance(inherited_step, dict) and isinstance(own_step, dict):
        merged["step"] = own_step if "schedule" in own_step else inherited_step | own_step
    return merged


def _step_keys(step: Any) -> Any:
    return {"schedule": step} if callable(step) else as_keys(step)


def with_inherited(table: dict[str, Any], path: str, value: Any, kinds: Catalog) -> dict[str, Any]:
    """A whole run with one key changed, less the keys that the new choice has no use for."""
    if path in ("protocol.mode", "protocol.recovery"):
        change = {path.partition(".")[2]: value}
        return table | {"protocol": _protocol(table["protocol"], change, set())}
    if path == "algorithm.kind":
        return table | {"algorithm": _algorithm(table["algorithm"], {"kind": value}, False, kinds)}
    return with_value(table, path, value)


def _describe(run: Run, own: dict[str, Any]) -> str:
    words = [run.algorithm.kind] if "algorithm" in own else []
    words += dict.fromkeys(fault.kind for fault in run.faults)
    for choice in (run.protocol.mode, run.protocol.recovery):
        if choice is not None and choice != "none":
            words.append(choice)
    return ", ".join(words) or "run"


def label(point: dict[str, Any]) -> str:
    names = [path.rpartition(".")[2] for path in point]
    if len(set(names)) < len(names):  # the last steps alone would not tell the keys apart
        names = list(point)
    return ", ".join(f"{name}={value}" for name, value in zip(names, point.values(), strict=True))


def _with_distinct_names(entries: list[Entry]) -> list[Entry]:
    taken = {IDEAL}
    distinct = []
    for entry in entries:
        name = entry.name
        if name in taken and (entry.run.name or entry.point):
            reason = "is always added first" if name == IDEAL else "is there already"
            raise InputError(f'a run named "{name}" {reason}', "Rename it.", place=entry.place)
        number = 1
        while name in taken:
            number += 1
            name = f"{entry.name} {number}"
        taken.add(name)
        distinct.append(replace(entry, name=name))
    return distinct
