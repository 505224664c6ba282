"""What a search may try, from what the user asked for."""

import math
from dataclasses import dataclass
from typing import Any

from ddps_sim.core.errors import InputError, counted, listing, located
from ddps_sim.core.hooks import hooks
from ddps_sim.core.units import parse_rate
from ddps_sim.faults.base import Fault, LinkFault
from ddps_sim.planning.plan import Plan
from ddps_sim.study.experiments.search.spaces import Patterns, Placements, Space

IN_A_ROW, LONGEST_PERIOD, MOST_PERIODS, MOST_EFFORT = 4, 100, 12, 1000


@dataclass(frozen=True)
class Budget:
    """The options of `worst`. With no `place`, it searches over drops."""

    drops: Any = None  # a rate. Unset: that of the run's own random loss
    in_a_row: int | None = None
    longest_period: int | None = None
    place: int | None = None
    effort: float = 1.0
    seed: int | None = None

    def __post_init__(self) -> None:
        wholes = {"in-a-row": self.in_a_row, "longest-period": self.longest_period}
        if self.place is not None and any(v is not None for v in (self.drops, *wholes.values())):
            raise InputError("--place moves a fault, so it takes no budget of drops", "Keep one.")
        for name, value in (wholes | {"place": self.place, "seed": self.seed}).items():
            if value is not None and (type(value) is not int or value < 0):
                raise InputError(f"--{name} is {value!r}", "Give a whole number, from 0 up.")
        if not (isinstance(self.effort, int | float) and 0 < self.effort <= MOST_EFFORT):
            mend = f"Give a number above 0, and up to {MOST_EFFORT:,}. The default is 1."
            raise InputError(f"--effort is {self.effort!r}", mend)
        if self.in_a_row == 0:
            raise InputError("--in-a-row 0 allows no drop", "Make it 1 or more.")
        if self.longest_period is not None and not 2 <= self.longest_period <= LONGEST_PERIOD:
            mend = f"Use from 2 to {LONGEST_PERIOD}. A pattern needs a round in which a link works."
            raise InputError(f"--longest-period is {self.longest_period}", mend)

    def rate(self, plan: Plan) -> float:
        if self.drops is not None:
            with located(place="--drops"):
                return parse_rate(self.drops)
        rates = [hooks(fault).delivery_rate() for fault in random_losses(plan).values()]
        if not rates:
            cause = f'the run "{plan.entry.name}" has no random loss to take a budget from'
            raise InputError(cause, "Give one, as in --drops 20%, or move a fault with --place N.")
        return round(1 - math.prod(rates), 12)

    def patterns(self, plan: Plan, rate: float) -> list[Space]:
        """One space for each period. The plan has random loss at this rate, which they replace."""
        _refuse_if_drops_cannot_matter(plan)
        graph, in_a_row = plan.task.graph, self.in_a_row or IN_A_ROW
        own = plan.entry.run.faults
        others = tuple(f for at, f in enumerate(plan.conditions.faults) if at != len(own) - 1)
        spaces = [Patterns(graph, others, rate, in_a_row, p) for p in range(2, LONGEST_PERIOD + 1)]
        spaces = [space for space in spaces if space.most_entries]
        longest = self.longest_period or max(12, 2 * in_a_row + 4, *(s.period for s in spaces[:4]))
        spaces = [space for space in spaces if space.period <= longest]
        if not spaces:
            longest = self.longest_period or LONGEST_PERIOD
            raise InputError(
                f"{rate:.3g} of the messages on {counted(graph.links, 'link')} is less than one "
                f"drop in {longest} rounds, so the budget allows no drop",
                "Raise --drops."
                if longest == LONGEST_PERIOD
                else "Raise --drops or --longest-period.",
            )
        return list(spaces[:: -math.ceil(len(spaces) / MOST_PERIODS)][::-1])

    def placements(self, plan: Plan) -> list[Space]:
        own, graph = plan.entry.run.faults, plan.task.graph
        if (number := self.place or 0) >= len(own):
            kinds = listing(f"{at} is {fault.kind}" for at, fault in enumerate(own))
            mend = f"They count from 0: {kinds}." if own else "Name a run that has a fault."
            raise InputError(f'the run "{plan.entry.name}" has no fault {number}', mend)
        fault, key = own[number], "links" if own[number].agents is None else "agents"
        places, aimed_at = graph.links if key == "links" else graph.agents, getattr(fault, key)
        if isinstance(aimed_at, float):
            count = max(round(aimed_at * places), aimed_at > 0)
        else:
            find = graph.agent if key == "agents" else lambda pair: graph.link(*pair)
            count = len(set(map(find, aimed_at or [])))
        if not 0 < count < places:
            raise InputError(
                f'fault {number} ("{fault.kind}") is not aimed at some of the agents or links, so '
                "it has nowhere else to go",
                "Give it a list of agents or links. The search keeps their number.",
            )
        return [Placements(graph, plan.conditions.faults, number, key, count)]


def random_losses(plan: Plan) -> dict[int, Fault]:
    """The run's own faults that lose messages at a known rate, by their place in its list."""
    prepared = plan.conditions.faults[: len(plan.entry.run.faults)]  # with their files read
    return {
        at: fault
        for at, fault in enumerate(prepared)
        if isinstance(fault, LinkFault)
        and fault.silences
        and hooks(fault).delivery_rate() is not None
    }


def _refuse_if_drops_cannot_matter(plan: Plan) -> None:
    rules, name = plan.task.rules, plan.entry.name
    if rules.waits_for_all and not rules.retries:
        raise InputError(
            "its agents wait for every message, so the first drop would stall it for ever",
            'Give it protocol.mode = "slotted", or a timeout.',
            place=f'the run "{name}"',
        )
    if rules.waits_for_all:
        raise InputError(
            "it waits until a dropped message is sent again, so no pattern can change its answer",
            "Search a run that does not wait.",
            place=f'the run "{name}"',
        )
