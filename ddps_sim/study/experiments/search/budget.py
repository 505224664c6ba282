"""What a search may try, from what the user asked for."""

import math
from dataclasses import dataclass
from typing import Any

from ddps_sim.core.errors import InputError, counted, listing, located
from ddps_sim.core.hooks import hooks
from ddps_sim.core.units import parse_rate
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.plan import Plan
from ddps_sim.study.experiments.search.patterns import Patterns
from ddps_sim.study.experiments.search.placements import Placements
from ddps_sim.study.experiments.search.spaces import Space

SAME = "same"  # as a budget of drops: the rate of the run's own random loss
IN_A_ROW = 4  # the default
USUAL_LONGEST_PERIOD = 12
SPARE_ROUNDS = 4  # in the longest period, beside two of the longest bursts
FEWEST_PERIODS = 4  # that allow a drop, however small the budget
MOST_PERIODS = 12  # that are searched
LONGEST_PERIOD = 100
MOST_EFFORT = 1000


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
        about_drops = (self.drops, self.in_a_row, self.longest_period)
        if self.place is not None and any(option is not None for option in about_drops):
            raise InputError("--place moves a fault, so it takes no budget of drops", "Keep one.")
        for name in ("in_a_row", "longest_period", "place", "seed"):
            value = getattr(self, name)
            if value is not None and (type(value) is not int or value < 0):
                cause = f"--{name.replace('_', '-')} is {value!r}"
                raise InputError(cause, "Give a whole number, from 0 up.")
        if not (isinstance(self.effort, int | float) and 0 < self.effort <= MOST_EFFORT):
            mend = f"Give a number above 0, and up to {MOST_EFFORT:,}. The default is 1."
            raise InputError(f"--effort is {self.effort!r}", mend)
        if self.in_a_row == 0:
            raise InputError("--in-a-row 0 allows no drop", "Make it 1 or more.")
        if self.longest_period is not None and not 2 <= self.longest_period <= LONGEST_PERIOD:
            mend = f"Use from 2 to {LONGEST_PERIOD}. A pattern needs a round in which a link works."
            raise InputError(f"--longest-period is {self.longest_period}", mend)

    def rate(self, plan: Plan) -> float:
        if self.drops not in (None, SAME):
            with located(place="--drops"):
                return parse_rate(self.drops)
        losses = own_faults(plan).random_losses
        if not losses:
            cause = f'the run "{plan.entry.name}" has no random loss to take a budget from'
            raise InputError(cause, "Give one, as in --drops 20%, or move a fault with --place N.")
        delivered = math.prod(hooks(fault).delivery_rate() for fault in losses)
        return round(1 - delivered, 12)  # so that 1 − 0.8 is 0.2

    def has_drops_for(self, plan: Plan) -> bool:
        """A sweep over the rate of loss may begin at 0."""
        return self.drops != SAME or self.rate(plan) > 0

    def patterns(self, plan: Plan, rate: float) -> list[Space]:
        """One space for each period. The plan's last own fault is random loss at this rate."""
        _refuse_if_drops_cannot_matter(plan)
        graph = plan.task.graph
        in_a_row = self.in_a_row or IN_A_ROW
        given = own_faults(plan)
        measured = plan.conditions.faults.without(given)
        periods = range(2, LONGEST_PERIOD + 1)
        spaces = [Patterns(graph, given, measured, rate, in_a_row, period) for period in periods]
        spaces = [space for space in spaces if space.most_entries]
        shortest = [space.period for space in spaces[:FEWEST_PERIODS]]
        usual = max(USUAL_LONGEST_PERIOD, 2 * in_a_row + SPARE_ROUNDS, *shortest)
        spaces = [space for space in spaces if space.period <= (self.longest_period or usual)]
        if not spaces:
            raise self._allows_no_drop(rate, graph.links)
        return every_nth(list(spaces), math.ceil(len(spaces) / MOST_PERIODS))

    def _allows_no_drop(self, rate: float, links: int) -> InputError:
        longest = self.longest_period or LONGEST_PERIOD
        cause = (
            f"{rate:.3g} of the messages on {counted(links, 'link')} is less than one drop in "
            f"{longest} rounds, so the budget allows no drop"
        )
        if longest == LONGEST_PERIOD:
            return InputError(cause, "Raise --drops.")
        return InputError(cause, "Raise --drops or --longest-period.")

    def placements(self, plan: Plan) -> list[Space]:
        given = own_faults(plan)
        graph = plan.task.graph
        number = self.place or 0
        if number >= len(given):
            kinds = listing(f"{at} is {fault.kind}" for at, fault in enumerate(given))
            mend = f"They count from 0: {kinds}." if given else "Name a run that has a fault."
            raise InputError(f'the run "{plan.entry.name}" has no fault {number}', mend)
        fault = given[number]
        key = "links" if fault.agents is None else "agents"
        places = getattr(graph, key)
        aim = getattr(fault, key)
        if isinstance(aim, float):
            count = max(round(aim * places), 1) if aim else 0
        elif key == "agents":
            count = len({graph.agent(name) for name in aim})
        else:
            count = len({graph.link(*pair) for pair in aim or []})
        if not 0 < count < places:
            raise InputError(
                f'fault {number} ("{fault.kind}") is not aimed at some of the agents or links, so '
                "it has nowhere else to go",
                "Give it a list of agents or links. The search keeps their number.",
            )
        return [Placements(graph, given, plan.conditions.faults.without(given), number, key, count)]


def own_faults(plan: Plan) -> Faults:
    """Those that its scenario names, with their files read."""
    return Faults(plan.conditions.faults[: len(plan.entry.run.faults)])


def every_nth(spaces: list[Space], stride: int) -> list[Space]:
    """The last one is always among them."""
    return spaces[::-stride][::-1]


def _refuse_if_drops_cannot_matter(plan: Plan) -> None:
    rules = plan.task.rules
    place = f'the run "{plan.entry.name}"'
    if rules.waits_for_all and not rules.retries:
        cause = "its agents wait for every message, so the first drop would stall it for ever"
        raise InputError(cause, 'Give it protocol.mode = "slotted", or a timeout.', place=place)
    if rules.waits_for_all:
        cause = (
            "it waits until a dropped message is sent again, so no pattern can change its answer"
        )
        raise InputError(cause, "Search a run that does not wait.", place=place)
