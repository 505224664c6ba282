"""Keys and runs in words. A label says only what differs between the runs that are shown."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import zip_longest

from ddps_sim.results.records import RunKeys, RunRecord, StudyRecord, SweepPoint

LONGEST_LABEL = 48  # characters
SHORTEST_GROUP = 12  # characters, of a sweep's name before the values of its keys
BEFORE_A_DIFFERENCE = 8  # characters that are kept
KIND = "algorithm.kind"
_KEYS = {
    "algorithm.kind": "algorithm",
    "algorithm.epsilon": "ε",
    "network.agents": "number of agents",
    "network.links": "number of links",
    "problem.kind": "problem",
    "problem.features": "number of features",
    "problem.samples": "number of rows",
}


def key_in_words(key: str, run: RunKeys) -> str:
    """`faults.0.rate` becomes "loss rate"."""
    first, *rest = key.replace("_", " ").split(".")
    if first == "faults" and len(rest) > 1:
        try:
            rest[0] = run.faults[int(rest[0])]["kind"].replace("-", " ")
        except (LookupError, ValueError, AttributeError):
            rest[0] = "fault"
    return _KEYS.get(key, " ".join(rest) or first)


def value_in_words(value: object) -> str:
    """Python writes 1e-05, where a paper has 1e-5."""
    return str(value).replace("e-0", "e-") if isinstance(value, float) else str(value)


def labels_of(
    runs: Sequence[RunRecord],
    data: StudyRecord,
    given: Mapping[str, str],
    width: int = LONGEST_LABEL,
) -> list[str]:
    """All different. `given` has the user's own words, by a run's name or by the label it had."""
    sweeps = [run.sweep for run in runs if run.sweep and run.name != run.ideal]
    groups = list(dict.fromkeys(sweep.group for sweep in sweeps))
    needs_groups = len(groups) > 1 or any(run.name != run.ideal and not run.sweep for run in runs)
    telling = _keys_that_differ(sweeps, only_winners=all(run.best is not False for run in runs))
    points = [_point_of(run, telling, data) for run in runs]
    room = max(SHORTEST_GROUP, width - len(": ") - max(map(len, points), default=0))
    short_groups = dict(zip(groups, distinct(groups, room), strict=True))
    labels = []
    for run, point in zip(runs, points, strict=True):
        label = _of_an_ideal(run, runs) if run.name == run.ideal else run.name
        if run.sweep and run.name != run.ideal:
            label = given.get(point, point)
            if needs_groups or not label:
                group = given.get(run.sweep.group) or short_groups[run.sweep.group]
                label = f"{group}: {label}".removesuffix(": ")
        labels.append(label)
    pairs = zip(runs, distinct(labels, width), strict=True)
    return [given.get(run.name) or given.get(label, label) for run, label in pairs]


def _point_of(run: RunRecord, keys: set[str], data: StudyRecord) -> str:
    """Its values of these keys of its sweep. A method's name needs no word before it."""
    point = run.sweep.point if run.sweep and run.name != run.ideal else {}
    words = [str(point[KIND])] if KIND in point and KIND in keys else []
    for key, value in point.items():
        if key in keys and key != KIND:
            words.append(f"{key_in_words(key, data.keys_of(run))} {value}")
    return ", ".join(words)


def _of_an_ideal(ideal: RunRecord, runs: Sequence[RunRecord]) -> str:
    """Beside other methods, or tuned ones, "ideal" alone would mislead."""
    notes = []
    if any(run.algorithm != ideal.algorithm for run in runs):
        notes.append(ideal.algorithm)
    if any(run.best for run in runs):
        notes.append("not tuned")
    return f"{ideal.name} ({', '.join(notes)})" if notes else ideal.name


def _keys_that_differ(sweeps: list[SweepPoint], only_winners: bool) -> set[str]:
    """The value that a tuning chose tells nothing, unless a loser is shown too."""
    keys = {key for sweep in sweeps for key in sweep.point}
    if len(sweeps) == 1:
        return keys
    if only_winners:
        keys -= {key for sweep in sweeps for key in sweep.tuned}
    return {key for key in keys if len({repr(sweep.point.get(key)) for sweep in sweeps}) > 1}


def distinct(names: Sequence[str], width: int) -> list[str]:
    """Each on one line of about this width. Long ones keep the part in which they differ."""
    names = [" ".join(name.split()) for name in names]
    alike: dict[str, set[str]] = {}
    for name in names:
        alike.setdefault(shortened(name, width), set()).add(name)
    short = {}
    for label, whole in alike.items():
        for name in whole:
            short[name] = _from_the_difference(name, whole, width) if len(whole) > 1 else label
    counts = Counter(short[name] for name in names)
    return [
        f"{short[name]} #{number}" if counts[short[name]] > 1 else short[name]
        for number, name in enumerate(names, start=1)
    ]


def shortened(name: str, width: int) -> str:
    """Cut in the middle, since names that are alike mostly differ at the end. Words stay whole."""
    if len(name) <= width:
        return name
    head = width // 3
    tail = width - head - len("...")
    first_words = name[: head + 1].rpartition(" ")[0]
    last_words = name[-tail - 1 :].partition(" ")[2]
    start = first_words if len(first_words) >= head / 2 else name[:head]
    end = last_words if len(last_words) >= tail / 2 else name[-tail:]
    return f"{start}...{end}"


def _from_the_difference(name: str, alike: set[str], width: int) -> str:
    pairs = enumerate(zip_longest(min(alike), max(alike)))
    first_difference = next(at for at, (one, other) in pairs if one != other)
    head = width // 3
    start = max(head, first_difference - BEFORE_A_DIFFERENCE)
    room = width - head - 2 * len("...")
    rest = name[start : start + room]
    return f"{name[:head]}...{rest}{'...' if start + room < len(name) else ''}"


def broken_in_words(broken: str) -> str:
    """From "every message arrives (loss)"."""
    assumption, _, culprit = broken.removesuffix(")").partition(" (")
    reason = f" because of {culprit}" if culprit else ""
    return f"The paper assumes that {assumption}, which fails here{reason}."
