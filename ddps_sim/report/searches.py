"""What a search found, in words, and a repeating pattern of drops as a picture."""

import json
import math
from contextlib import suppress
from typing import Any, Literal

from pydantic import Field, PositiveInt, ValidationError

from ddps_sim.core.errors import counted, listing
from ddps_sim.report.setup import protocol_of
from ddps_sim.report.tables import Grid, number
from ddps_sim.results.base import Record
from ddps_sim.results.command_records import Searched
from ddps_sim.results.records import RemedyRecord, RunRecord, StudyRecord

DROPPED = "✕"
ARRIVES = "·"
MOST_ROWS = 30  # links in a picture
MOST_COLUMNS = 22  # rounds in a picture
MOST_PICTURES = 3  # in one report
MOST_PLACES = 12  # agents or links that a sentence names
GROWN = 2  # a residual that grows by more than this factor in a longer run is mentioned


def finding(told: Searched, hurt: RunRecord, usual: RunRecord, data: StudyRecord) -> str:
    """What was found, what it does to the run, and how far the search went."""
    other = "With random loss at the same rate"
    if not told.period:
        other = "Where the scenario puts the fault,"
    outcome = f"With it the run is {_state(hurt, data)}. {other} it is {_state(usual, data)}."
    if hurt.shortfall == usual.shortfall and hurt.sim_time != usual.sim_time:
        outcome += f" It takes {hurt.sim_time / usual.sim_time:.2f} times as long."
    run = f"The run is {hurt.algorithm}, and its protocol is {protocol_of(data.keys_of(hurt))}."
    return f"{run} {_what_was_found(told)} {outcome} {_extent(told, hurt)}"


def what_held(remedies: list[RemedyRecord]) -> str:
    """Each sentence has a blank before it."""
    words = ""
    for remedy in remedies:
        keys = listing(f"{key} = {json.dumps(value)}" for key, value in remedy.set.items())
        name = "residual" if remedy.stationarity is None else "stationarity"
        end = f"ends at a {name} of {number(remedy.shortfall)}"
        if not math.isfinite(remedy.shortfall):
            end = "overflows"
        outcome = "broke too" if remedy.verdict in ("unstable", "stalled") else "held"
        words += f" With {keys}, the run {outcome}: it is {remedy.verdict}, and {end}."
    if remedies:
        words += " These were tried against this one pattern only."
    return words


def budget_in_words(budget: dict[str, Any]) -> str:
    return (
        f"up to {100 * budget['drops']:.3g}% of the messages, and at most {budget['in_a_row']} in "
        "a row on any link"
    )


def _what_was_found(told: Searched) -> str:
    if told.period:
        return (
            f"The search could drop {budget_in_words(told.budget)}. "
            f"The worst pattern found has {counted(len(told.drops), 'drop')} in every "
            f"{told.period} rounds, which is {told.share:.1%} of the messages."
        )
    if told.agents:
        kind = "agent"
        places = told.agents
    else:
        kind = "link"
        places = [f"{sender}→{receiver}" for sender, receiver in told.links or []]
    if len(places) > 1:
        kind += "s"
    return f'The fault "{told.fault}" did most harm at {kind} {listing(places, most=MOST_PLACES)}.'


def _extent(told: Searched, hurt: RunRecord) -> str:
    """A failure that was found is proof. That none was found is not."""
    noun = "pattern" if told.period else "placement"
    if told.complete:
        words = f"Every {noun} was scored ({told.tried:,} in all)"
        if told.period:
            words += f", up to a period of {told.budget['longest_period']} rounds"
    else:
        words = f"The search tried {counted(told.tried, noun)}"
        if told.interrupted:
            words += " before it was interrupted"
    words += "."
    failed = hurt.verdict in ("unstable", "stalled")
    nothing_left = told.complete and not told.period  # a pattern could always be longer
    if not failed and not nothing_left:
        words += f" None was found that makes the run unstable, but another {noun} may do worse."
    elif not nothing_left:
        words += f" This one shows that the run can break, and another {noun} may do worse."
    return words


def _state(run: RunRecord, data: StudyRecord) -> str:
    if run.measured is not None and run.shortfall < math.inf:
        measure = data.scenario.report.measure
        return f"{run.verdict}, and its {measure} ends at {number(run.measured)}"
    if run.verdict == "biased" and run.predicted_residual:
        return f"biased, with a floor of {number(run.predicted_residual)}"
    if not run.shortfall < math.inf:
        return f"{run.verdict}, and overflows"
    words = f"{run.verdict}, and ends at a {data.shortfall} of {number(run.shortfall)}"
    if run.verdict == "converging" and run.rounds_to_tolerance:
        return f"{words} (within the tolerance from round {run.rounds_to_tolerance:,.0f})"
    if (
        run.verdict != "converging"
        and run.checked
        and run.checked.shortfall > GROWN * run.shortfall
    ):
        return f"{words} ({number(run.checked.shortfall)} by round {run.checked.rounds:,})"
    return words


class _RepeatingDrop(Record):
    """The keys of a `drop` fault whose rounds repeat. Those of any other fault do not fit."""

    kind: Literal["drop"]
    every: PositiveInt
    rounds: list[int] = Field(min_length=1)
    links: list[tuple[Any, Any]] | float | str | None = None
    agents: list[Any] | float | str | None = None


def patterns(data: StudyRecord) -> list[Grid]:
    """One picture of links against rounds for each run whose drops repeat."""
    pictures = (_picture(run.name, _repeating(run.faults)) for run in data.scenario.run)
    return list(filter(None, pictures))[:MOST_PICTURES]


def _repeating(faults: list[dict[str, Any]]) -> list[_RepeatingDrop]:
    drops = []
    for fault in faults:
        with suppress(ValidationError):
            drops.append(_RepeatingDrop.model_validate(fault))
    return drops


def _picture(name: str, drops: list[_RepeatingDrop]) -> Grid | None:
    periods = {fault.every for fault in drops}
    if len(periods) != 1:
        return None
    period = drops[0].every
    dropped_in: dict[str, set[int]] = {}  # the rounds, by the label of a row
    for fault in drops:
        for label in _targets(fault):
            dropped_in.setdefault(label, set()).update(fault.rounds)
    if period <= MOST_COLUMNS:
        rounds = list(range(1, period + 1))
    else:
        with_a_drop = set().union(*dropped_in.values())
        rounds = sorted(with_a_drop)[:MOST_COLUMNS]
    rows = []
    for label in sorted(dropped_in, key=lambda label: (len(label), label)):
        marks = [DROPPED if round in dropped_in[label] else ARRIVES for round in rounds]
        rows.append([label, *marks])
    caption = f"{DROPPED} is a dropped message. The pattern starts again after round {period}."
    if len(rounds) < period or len(rows) > MOST_ROWS:
        caption += " It is too large to show whole. The scenario lists every drop."
    title = f"{name}: which messages are dropped"
    header = ["link, in round", *map(str, rounds)]
    return Grid(title, header, rows[:MOST_ROWS], caption, picture=True)


def _targets(fault: _RepeatingDrop) -> list[str]:
    if isinstance(fault.links, list):
        return [f"{sender} → {receiver}" for sender, receiver in fault.links]
    if isinstance(fault.agents, list):
        return [f"those of agent {agent}" for agent in fault.agents]
    if fault.links is None and fault.agents is None:
        return ["every link"]
    return ["some, chosen at random"]
