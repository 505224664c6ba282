"""The set-up of a study, and the choices that were made for it, in words."""

from typing import Any

from ddps_sim.core.errors import counted, listing
from ddps_sim.report.labels import shortened
from ddps_sim.results.command_records import CheckRecord
from ddps_sim.results.records import (
    Overview,
    ResolvedScenario,
    RunKeys,
    StepKeys,
    StudyRecord,
)

MOST_NAMED = 3  # runs that share a choice. Of more, only the first is named
MOST_FAULTS = 6  # that are listed for one run
LONGEST_VALUE = 60  # characters, of one key of a fault
# The values that say nothing, since they are what a fault or a protocol has unless told otherwise.
USUAL = {
    "start": "0s",
    "both_ways": False,
    "loss_bad": 1,
    "loss_good": 0,
    "period": "auto",
    "retry": "auto",
    "ack_loss": 0,
    "missing": "hold",
    "late": "discard",
    "step_correction": True,
}
RECOVERIES = {"none": "no recovery", "running-sum": "running sums", "retransmit": "retransmission"}


def setup(data: Overview) -> list[tuple[str, str]]:
    facts = data.setup
    size = f"{counted(data.network.agents, 'agent')}, {counted(data.network.links, 'link')}"
    lines = [
        ("Network", f"{size}; latency {facts.latency}; compute {facts.compute}"),
        ("Problem", _problem(data)),
    ]
    if optimum := data.optimum:
        accuracy = f", to {optimum.accuracy:.0e}" if optimum.accuracy else ""
        lines.append(("Optimum", f"f* = {optimum.value:.9g} ({optimum.method}{accuracy})"))
    lines.append(("Method", _method(data.scenario)))
    for at, note in enumerate(facts.notes):
        lines.append(("Notes" if at == 0 else "", note))
    return lines


def _problem(data: Overview) -> str:
    problem = data.scenario.problem
    words = [problem.kind]
    words += [f"{key} = {value:g}" for key, value in problem if key in ("l1", "l2") and value]
    region = problem.constraint
    if isinstance(region, list):
        kinds = dict.fromkeys(own.kind for own in region)
        words.append(f"each agent with its own set ({listing(kinds)})")
    elif region.kind == "none":
        words.append("no constraint")
    else:
        words.append(f"over a {region.kind}")
        words += [f"{key} {value:g}" for key, value in region if isinstance(value, float)]
    size = data.problem
    rows = f"{counted(size.samples, 'row')}, " if size.samples else ""
    numbers = counted(size.features, "feature" if data.optimum else "parameter")
    return f"{', '.join(words)}; {rows}{numbers}"


def _method(scenario: ResolvedScenario) -> str:
    algorithm = scenario.algorithm
    step = algorithm.step
    keys = dict(algorithm)
    epsilon = f"ε = {keys['epsilon']}, " if "epsilon" in keys else ""
    length = f"{counted(scenario.rounds, 'round')}, {counted(scenario.trials, 'trial')}"
    rule = f"{algorithm.kind}, {epsilon}step {_step(step)}"
    return f"{rule}; {length}, seed {scenario.seed}"


def _step(step: StepKeys) -> str:
    rounds = f"(k + {step.offset:g})" if step.offset else "k"
    words = f"{step.scale:g}/{rounds}^{step.power:g}" if step.power else f"{step.scale:g}"
    if step.schedule:
        words += " times a schedule"
    if step.warmup:
        words += f", warmed up over {counted(step.warmup, 'round')}"
    if step.milestones:
        words += f", cut after round {listing(map(str, step.milestones))}"
    return words


def automatic_choices(data: StudyRecord | CheckRecord) -> list[tuple[str, str]]:
    """Each choice once, grouped by the runs that share it."""
    runs_of: dict[str, list[str]] = {}
    for run in data.runs:
        for choice in run.choices:
            runs_of.setdefault(choice, []).append(run.name)
    groups: dict[str, list[str]] = {}
    for choice, names in runs_of.items():
        if len(names) == len(data.runs):
            who = "all runs"
        elif len(names) <= MOST_NAMED:
            who = "; ".join(names)
        else:
            who = f"{names[0]} and {len(names) - 1} more"
        # A plugin's choice, or an earlier release's, may not be a sentence.
        sentence = f"{choice.rstrip('.')}."
        groups.setdefault(who, []).append(sentence)
    return [(who, " ".join(sentences)) for who, sentences in groups.items()]


def conditions(data: StudyRecord) -> list[tuple[str, str]]:
    return [(run.name, conditions_of(run.algorithm, data.keys_of(run))) for run in data.runs]


def conditions_of(method: str, run: RunKeys) -> str:
    return f"Method: {method}. Faults: {faults_of(run)}. Protocol: {protocol_of(run)}."


def faults_of(run: RunKeys) -> str:
    faults = [_with_keys(fault, "kind") for fault in run.faults]
    if len(faults) > MOST_FAULTS:
        faults[MOST_FAULTS:] = [f"{len(faults) - MOST_FAULTS} more"]
    return "; ".join(faults) or "none"


def protocol_of(run: RunKeys) -> str:
    keys = {"mode": "sync"} | run.protocol
    recovery = str(keys.pop("recovery", "none"))
    return f"{_with_keys(keys, 'mode')}, with {RECOVERIES.get(recovery, recovery)}"


def _with_keys(table: dict[str, Any], heading: str) -> str:
    """Such as "loss (rate 0.2)"."""
    keys = [
        f"{key} {shortened(str(value), LONGEST_VALUE)}"
        for key, value in table.items()
        if key != heading and USUAL.get(key) != value
    ]
    name = str(table.get(heading, "unknown"))  # saved results may have been edited
    return f"{name} ({', '.join(keys)})" if keys else name
