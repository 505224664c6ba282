"""Keys and runs in words, and the look of each run's curve."""

from ddps_sim.results.records import RunRecord, StudyRecord

_KEYS = {
    "algorithm.kind": "algorithm",
    "algorithm.epsilon": "ε",
    "network.agents": "number of agents",
    "network.links": "number of links",
    "problem.kind": "problem",
    "problem.features": "number of features",
    "problem.samples": "number of rows",
}
# Okabe and Ito's colours, which colour-blind readers can tell apart, with only one of the oranges.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#B8A000", "#8C8C8C"]
DASHES = [(), (6, 2), (6, 2, 1.5, 2), (3, 1.5), (10, 2, 1.5, 2, 1.5, 2)]


def look(place: int) -> tuple[str | None, tuple[float, ...]]:
    """The colour and dashes of a chart's curves, no two of 35 alike. The ideal's is ink."""
    if place == 0:
        return None, ()
    colour = COLOURS[(place - 1) % len(COLOURS)]
    dashes = DASHES[place % len(DASHES)]
    return colour, dashes


def key_in_words(key: str, run: RunRecord, data: StudyRecord) -> str:
    """`faults.0.rate` becomes "loss rate"."""
    first, *rest = key.replace("_", " ").split(".")
    if first == "faults" and len(rest) > 1:
        try:
            own = next(keys for keys in data.scenario.run if keys.name == run.name)
            rest[0] = own.faults[int(rest[0])]["kind"].replace("-", " ")
        except (StopIteration, LookupError, ValueError, AttributeError):
            rest[0] = "fault"
    return _KEYS.get(key, " ".join(rest) or first)


def run_in_words(run: RunRecord, data: StudyRecord) -> str:
    if not run.sweep:  # beside other algorithms, "ideal" alone would not say which one it is
        compared = run is data.runs[0] and any(r.algorithm != run.algorithm for r in data.runs)
        return f"{run.name} ({run.algorithm})" if compared else run.name
    groups = {other.sweep.group for other in data.runs if other.sweep and other.name != other.ideal}
    point = ", ".join(f"{key_in_words(key, run, data)} {v}" for key, v in run.sweep.point.items())
    return point if groups == {run.sweep.group} else f"{run.sweep.group}: {point}"


def broken_in_words(broken: str) -> str:
    """From "every message arrives (loss)"."""
    assumption, _, culprit = broken.removesuffix(")").partition(" (")
    reason = f" because of {culprit}" if culprit else ""
    return f"The paper assumes that {assumption}, which fails here{reason}."
