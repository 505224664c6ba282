"""The set-up of a study, and the choices that were made for it, in words."""

from ddps_sim.core.errors import counted, listing
from ddps_sim.results.command_records import CheckRecord
from ddps_sim.results.records import Overview, ResolvedScenario, StudyRecord


def setup(data: Overview) -> list[tuple[str, str]]:
    facts, optimum, network = data.setup, data.optimum, data.network
    size = f"{counted(network.agents, 'agent')}, {counted(network.links, 'link')}"
    accuracy = f", to {optimum.accuracy:.0e}" if optimum.accuracy else ""
    lines = [
        ("Network", f"{size}; latency {facts.latency}; compute {facts.compute}"),
        ("Problem", _problem(data)),
        ("Optimum", f"f* = {optimum.value:.9g} ({optimum.method}{accuracy})"),
        ("Method", _method(data.scenario)),
    ]
    return lines + [("Notes" if not at else "", note) for at, note in enumerate(facts.notes)]


def _problem(data: Overview) -> str:
    problem, size = data.scenario.problem, data.problem
    words = [
        problem.kind,
        *(f"{key} = {value:g}" for key, value in problem if key in ("l1", "l2") and value),
    ]
    if isinstance(region := problem.constraint, list):
        words.append(
            f"each agent with its own set ({listing(dict.fromkeys(s.kind for s in region))})"
        )
    elif region.kind == "none":
        words.append("no constraint")
    else:
        words += [
            f"over a {region.kind}",
            *(f"{k} {v:g}" for k, v in region if isinstance(v, float)),
        ]
    rows = f"{counted(size.samples, 'row')}, " if size.samples else ""
    return f"{', '.join(words)}; {rows}{counted(size.features, 'feature')}"


def _method(scenario: ResolvedScenario) -> str:
    algorithm, step = scenario.algorithm, scenario.algorithm.step
    epsilon = "".join(f"ε = {value}, " for key, value in algorithm if key == "epsilon")
    length = f"{counted(scenario.rounds, 'round')}, {counted(scenario.trials, 'trial')}"
    rule = f"{algorithm.kind}, {epsilon}step {step.scale:g}/k^{step.power:g}"
    return f"{rule}; {length}, seed {scenario.seed}"


def automatic_choices(data: StudyRecord | CheckRecord) -> list[tuple[str, str]]:
    """Each choice once, grouped by the runs that share it."""
    runs_of: dict[str, list[str]] = {}
    for run in data.runs:
        for choice in run.choices:
            runs_of.setdefault(choice, []).append(run.name)
    groups: dict[str, list[str]] = {}
    for choice, names in runs_of.items():
        who = "; ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"
        groups.setdefault("all runs" if len(names) == len(data.runs) else who, []).append(choice)
    # A plugin's choice, or an earlier release's, may not be a sentence.
    return [(who, " ".join(f"{c.rstrip('.')}." for c in own)) for who, own in groups.items()]
