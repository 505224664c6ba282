"""What a search found, in words, and a repeating pattern of drops as a picture."""

import math
from contextlib import suppress
from typing import Any, Literal

from pydantic import Field, PositiveInt, ValidationError

from ddps_sim.core.errors import counted, listing
from ddps_sim.report.tables import Grid, number
from ddps_sim.results.base import Record
from ddps_sim.results.command_records import Searched
from ddps_sim.results.records import RunRecord, StudyRecord

DROPPED, ARRIVES = "✕", "·"
MOST_ROWS, MOST_COLUMNS, MOST_PICTURES = 30, 22, 3


def finding(told: Searched, hurt: RunRecord, usual: RunRecord) -> str:
    """A failure that was found is proof. That none was found is not."""
    if told.period:
        what = (
            f"{counted(len(told.drops), 'drop')} in every {told.period} rounds, which is "
            f"{told.share:.1%} of the messages"
        )
        other, noun = "With random loss at the same rate", "pattern"
        what = f"The worst pattern found has {what}."
    else:
        places = told.agents or [f"{sender}→{receiver}" for sender, receiver in told.links or []]
        noun, other = "placement", "Where the scenario puts the fault,"
        kind = ("agent" if told.agents else "link") + "s" * (len(places) > 1)
        what = f'The fault "{told.fault}" did most harm at {kind} {listing(places, most=12)}.'
    outcome = f"With it the run is {_state(hurt)}. {other} it is {_state(usual)}."
    if hurt.residual == usual.residual and hurt.sim_time != usual.sim_time:
        outcome += f" It takes {hurt.sim_time / usual.sim_time:.2f} times as long."
    if told.complete:
        extent = f"Every {noun} was scored ({told.tried:,} in all)."
        if told.period:
            extent = extent[:-1] + f", up to a period of {told.budget['longest_period']} rounds."
    else:
        extent = f"The search tried {counted(told.tried, noun)}"
        extent += " before it was interrupted." if told.interrupted else "."
    if hurt.verdict not in ("unstable", "stalled") and not (told.complete and not told.period):
        extent += f" None was found that makes the run unstable, but another {noun} may do worse."
    return f"{what} {outcome} {extent}"


def _state(run: RunRecord) -> str:
    if run.verdict == "biased" and run.predicted_residual:
        return f"biased, with a floor of {number(run.predicted_residual)}"
    if not run.residual < math.inf:
        return f"{run.verdict}, and overflows"
    words = f"{run.verdict}, and ends at a residual of {number(run.residual)}"
    if run.verdict == "converging" and run.rounds_to_tolerance:
        return f"{words} (within the tolerance from round {run.rounds_to_tolerance:,.0f})"
    if run.verdict != "converging" and run.checked and run.checked.residual > 2 * run.residual:
        return f"{words} ({number(run.checked.residual)} by round {run.checked.rounds:,})"
    return words


class _RepeatingDrop(Record):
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
    if len({fault.every for fault in drops}) != 1:
        return None
    rows: dict[str, set[int]] = {}
    for fault in drops:
        for label in _targets(fault):
            rows.setdefault(label, set()).update(fault.rounds)
    period, struck = drops[0].every, sorted(set().union(*rows.values()))
    rounds = list(range(1, period + 1)) if period <= MOST_COLUMNS else struck[:MOST_COLUMNS]
    cells = [
        [label, *(DROPPED if round in own else ARRIVES for round in rounds)]
        for label, own in sorted(rows.items(), key=lambda row: (len(row[0]), row[0]))
    ]
    caption = f"{DROPPED} is a dropped message. The pattern starts again after round {period}."
    if len(rounds) < period or cells[MOST_ROWS:]:
        caption += " It is too large to show whole. The scenario lists every drop."
    header = ["link, in round", *map(str, rounds)]
    return Grid(
        f"{name}: which messages are dropped", header, cells[:MOST_ROWS], caption, picture=True
    )


def _targets(fault: _RepeatingDrop) -> list[str]:
    links, agents = fault.links, fault.agents
    if isinstance(links, list):
        return [f"{sender} → {receiver}" for sender, receiver in links]
    if isinstance(agents, list):
        return [f"those of agent {agent}" for agent in agents]
    return ["every link" if links is None and agents is None else "some, chosen at random"]
