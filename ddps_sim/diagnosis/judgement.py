"""What running on showed of a run: the verdicts of its trials, and what else is known of it."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any

from ddps_sim.core.hooks import hooks
from ddps_sim.diagnosis.ending import Direction, Ending, ending_of
from ddps_sim.diagnosis.trend import ErrorTrend
from ddps_sim.diagnosis.verdict import (
    BLOWN_UP,
    BROKEN,
    FALLING,
    FAR,
    FEWEST_ROUNDS,
    NOISY,
    commonest,
    has_just_jumped,
    has_stopped,
    verdict_of,
)
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.floor import Floor
from ddps_sim.planning.growth import Growth
from ddps_sim.planning.plan import Plan
from ddps_sim.results.statistics import median
from ddps_sim.results.trial_records import FINE, Verdict

USUAL_LOOK_AHEAD = 8  # times its own rounds, for which a run goes on
SOON = 2000  # rounds, before which the error of the start may hide a floor
FLOOR_SHOWS = 0.4  # a floor that is this share of the residual is no longer far below it
HIGH_FLOOR = 0.002  # a floor above this is a bias, even if it does not show yet
EXPLODED = 1e30  # the largest number in the state
CALM = 0.01  # a movement, as a share of the error
LONG_OVERDUE = 100  # the logarithm of a growth that could not have stayed hidden
RISING = -FALLING  # a slope
BARELY_RISING = RISING / 2
FITFUL = 1.0  # a scatter, from which a rare fault may be striking again and again
RECENT = 0.25  # a fault that ended after this share of the time may still be felt
FALLS_BEHIND = 1.1  # the growth of a run's error beside its control's
NO_TRACE = 1e-3  # errors that differ by less than this share are the same
AGREEMENT = 0.3  # agents agree if they are this much nearer to each other than to the optimum
LEAST_HARM = 1e-8
TIE_BREAK = 0.01  # how much its error adds to the harm of a run that broke


class Behaviour(Enum):
    """What the agents do, in more detail than the verdict."""

    STALL = auto()
    OVERFLOW = auto()
    END_FAR_OFF = auto()
    KEEP_BEING_SET_BACK = auto()
    HEAD_FOR_A_WRONG_ANSWER = auto()
    DRIFT_AWAY = auto()
    AGREE_ON_A_WRONG_ANSWER = auto()
    STAY_APART = auto()
    HAVE_ARRIVED = auto()
    CLOSE_IN = auto()
    FOLLOW = auto()
    NOTHING_CLEAR = auto()


@dataclass
class Judgement:
    """The verdict on a run, from the trials that were checked."""

    plan: Plan
    trends: list[ErrorTrend]  # one for each of those trials
    floor: Floor | None = None  # unless the longer run contradicts it
    first_trial: int = 0
    verdicts: list[Verdict] = field(init=False)
    _growths: dict[int, Growth | None] = field(default_factory=dict)  # by trial, if it was asked

    def __post_init__(self) -> None:
        self.verdicts = list(map(verdict_of, self.trends))
        if self.setting_back or self._lacks_data:
            self._overrule(converging="biased", undecided="biased")
        elif self._lacks_agents:  # with no optimum to go by, the loss may or may not matter
            self._overrule(converging="undecided")
        self._allow_for_growth()
        self.allow_for(self.plan.floor)
        if self.yet_to_end:  # the run may recover once they have
            self._overrule(biased="undecided")

    def _allow_for_growth(self) -> None:
        """A set or the objective can hold an instability back, or hide it for a long time."""
        for trial, trend in enumerate(self.trends):
            # A projection can hold the estimates still while the rest of the state explodes.
            has_exploded = not trend.diagnostics.state_size < EXPLODED
            is_at_rest = trend.has_arrived or (has_stopped(trend) and not has_exploded)
            is_worth_asking = self.plan.gain or trend.rounds >= FEWEST_ROUNDS
            if self.verdicts[trial] in BROKEN or is_at_rest or not is_worth_asking:
                continue
            faults = self._endless(trend)
            growth = self.plan.growth_under(faults, self.first_trial + trial, trend.rounds)
            # It is measured without payload faults, and rounding can swallow a small disturbance.
            is_calm = trend.movement < CALM * trend.final and not has_exploded
            is_overdue = growth and (growth.rate or 0) * trend.rounds > LONG_OVERDUE
            if is_calm and is_overdue and self.plan.conditions.faults.on_payloads:
                continue
            self._growths[trial] = growth
            if growth.grows if growth else has_exploded:
                self.verdicts[trial] = "unstable"

    def _endless(self, trend: ErrorTrend) -> Faults:
        faults = self.plan.conditions.faults
        return faults.which(lambda fault: fault.end is None and fault.start <= trend.trial.sim_time)

    def _overrule(self, **instead: Verdict) -> None:
        self.verdicts = [instead.get(verdict, verdict) for verdict in self.verdicts]

    def allow_for(self, floor: Floor | None) -> None:
        """An error that is still falling may be falling towards a floor that is known."""
        if floor is None or self.broke or floor.is_contradicted_by(self.shortfall, self.is_level):
            return
        self.floor = floor
        if floor.matters and floor.residual > min(FLOOR_SHOWS * self.shortfall, HIGH_FLOOR):
            self._overrule(converging="biased", undecided="biased")

    # The verdict, and the numbers that go with it.

    @property
    def verdict(self) -> Verdict:
        return commonest(self.verdicts)

    @property
    def broke(self) -> bool:
        return self.verdict in BROKEN

    @property
    def troubled(self) -> bool:
        return self.broke or self.verdict == "biased"

    @property
    def typical_trial(self) -> int:
        """The middle one of those that have the run's verdict."""
        verdict = self.verdict
        same = [trial for trial, own in enumerate(self.verdicts) if own == verdict]
        same.sort(key=lambda trial: self.trends[trial].final)
        return same[len(same) // 2]

    @property
    def typical(self) -> ErrorTrend:
        return self.trends[self.typical_trial]

    @property
    def rounds(self) -> int:
        """How far it was checked."""
        return self.typical.rounds

    @property
    def shortfall(self) -> float:
        """The median of the trials, at the end of those rounds."""
        return median([trend.shortfall for trend in self.trends])

    @property
    def reading(self) -> dict[str, Any]:
        return self.plan.target.reading(self.shortfall)

    @cached_property
    def ending(self) -> Ending:
        return ending_of(self.trends)

    @property
    def growth(self) -> Growth | None:
        """Of a small disturbance. None if the error left no doubt, or if it is not known."""
        return self._growths.get(self.typical_trial)

    @property
    def harm(self) -> float:
        """The error as one number for comparing runs, in which any failure counts as about 1."""
        error = self.typical.final if self.verdict == "biased" else self.typical.errors.last
        error = min(error, 1)
        return 1 + TIE_BREAK * error if self.broke else max(error, LEAST_HARM)

    # What the error does.

    @property
    def closes_in(self) -> bool:
        """Whether the error is falling towards zero, though an unstable ε may undo that later."""
        if self.growth and self.growth.grows:
            return verdict_of(self.typical) == "converging"
        return self.verdict == "converging"

    @property
    def is_fine(self) -> bool:
        return self.verdict in FINE

    @property
    def is_level(self) -> bool:
        return self.verdict == "biased" and abs(self.typical.slope) < BARELY_RISING

    @property
    def shows_its_bias(self) -> bool:
        """Whether the error itself has levelled off, or is only known to do so later."""
        return verdict_of(self.typical) == "biased"

    @property
    def behaviour(self) -> Behaviour:
        """It is named only if the verdict and the ending both bear it out."""
        ending = self.ending
        if self.verdict == "stalled":
            return Behaviour.STALL
        if not math.isfinite(ending.final):
            return Behaviour.OVERFLOW
        if self.verdict == "unstable" and ending.final > BLOWN_UP:
            return Behaviour.END_FAR_OFF
        if self.verdict == "converging" and ending.has_arrived:
            return Behaviour.HAVE_ARRIVED
        if self.verdict == "converging" and ending.direction is Direction.FALLING:
            return Behaviour.CLOSE_IN
        if self.verdict == "tracking":
            return Behaviour.FOLLOW
        if self.verdict == "biased" or (self.verdict == "undecided" and self.has_stopped):
            return self._kind_of_bias
        return Behaviour.NOTHING_CLEAR

    @property
    def has_stopped(self) -> bool:
        return has_stopped(self.typical)

    @property
    def _kind_of_bias(self) -> Behaviour:
        ending = self.ending
        if self.setting_back and not self.shows_its_bias:
            return Behaviour.KEEP_BEING_SET_BACK
        if ending.direction is Direction.FALLING and not self.has_stopped:
            is_known = (self.floor and self.floor.matters) or self._lacks_data
            return Behaviour.HEAD_FOR_A_WRONG_ANSWER if is_known else Behaviour.NOTHING_CLEAR
        if ending.has_arrived:
            return Behaviour.NOTHING_CLEAR
        if ending.direction is Direction.RISING and not self.has_stopped:
            return Behaviour.DRIFT_AWAY if self.typical.scatter < NOISY else Behaviour.NOTHING_CLEAR
        if ending.disagreement < AGREEMENT * ending.final:
            return Behaviour.AGREE_ON_A_WRONG_ANSWER
        return Behaviour.STAY_APART

    # What the faults had done by then.

    @property
    def struck(self) -> Faults:
        """The faults that had a chance to act."""
        trend = self.typical
        faults = self.plan.conditions.faults
        begun = faults.which(lambda fault: fault.start <= trend.trial.sim_time)
        begun = begun.which(lambda fault: hooks(fault).acts_within(trend.rounds))
        if not trend.diagnostics.crashes:
            begun = begun.without(faults.stopping_agents.without(faults.slowing_agents))
        if not trend.trial.messages.dropped:
            begun = begun.without(faults.random_losses.memoryless)
        return begun

    @property
    def yet_to_strike(self) -> Faults:
        now = self.typical.trial.sim_time
        waiting = self.plan.conditions.faults.without(self.struck)
        return waiting.which(lambda fault: fault.end is None or fault.end > now)

    @property
    def yet_to_end(self) -> Faults:
        now = self.typical.trial.sim_time
        return self.struck.which(lambda fault: fault.end is not None and fault.end > now)

    @property
    def setting_back(self) -> Faults:
        """The faults that keep sending agents back to their start, however small the error gets."""
        return self.struck.on_agents.which(lambda fault: hooks(fault).forgets_for_ever)

    @property
    def _lacks_data(self) -> bool:
        """Whether the optimum is out of reach, since an agent has taken its data with it."""
        return self._lacks_agents and self.plan.target.fixed_optimum is not None

    @property
    def _lacks_agents(self) -> bool:
        """Whether an agent has crashed for good before the others had arrived."""
        return all(trend.trial.agents_gone and not trend.has_arrived for trend in self.trends)

    # Whether to run it further.

    @property
    def doubtful(self) -> bool:
        """Whether more rounds are likely to change the verdict."""
        if self.broke:
            return False
        if self.verdict == "undecided":
            return True
        if self.rounds < SOON and not self.typical.has_arrived:
            return True
        if self.verdict == "tracking":
            return bool(self.yet_to_strike)
        return self._bias_may_pass if self.verdict == "biased" else self._bias_may_come

    @property
    def _bias_may_pass(self) -> bool:
        trend = self.typical
        algorithm = self.plan.task.algorithm
        just_begun = has_just_jumped(trend) and not trend.has_arrived
        lately = RECENT * trend.trial.sim_time
        just_ended = any((fault.end or 0) > lately for fault in self.plan.conditions.faults)
        has_fading_noise = hooks(algorithm).batch and algorithm.step.power
        noisy = bool(has_fading_noise) and trend.errors.last < FAR
        moving = abs(trend.earlier_slope + trend.slope) > RISING or trend.slope > RISING
        unsettled = moving and not self.setting_back and trend.final < FAR
        return just_begun or just_ended or noisy or unsettled

    @property
    def _bias_may_come(self) -> bool:
        trend = self.typical
        conditions = self.plan.conditions
        slow = trend.slope > FALLING and not trend.has_arrived
        fitful = trend.scatter > FITFUL and trend.peaks.last > trend.negligible
        # No test run can measure the floor that changed numbers leave, so only more rounds can.
        is_short = self.rounds < USUAL_LOOK_AHEAD * conditions.rounds
        unseen = is_short and bool(conditions.faults.on_payloads)
        return slow or fitful or unseen or bool(self.yet_to_strike)

    def falls_behind(self, control: "Judgement") -> bool:
        """A floor shows sooner beside the control's error than in the run's own."""
        own = self.typical
        if self.verdict != "converging" or own.has_arrived:
            return False
        if control.verdict == "biased":
            return True
        if control.rounds != self.rounds:
            return False
        if self.plan.conditions.faults.on_payloads:  # any trace of them may grow into a floor
            return not math.isclose(own.final, control.typical.final, rel_tol=NO_TRACE)
        before = own.errors.first / control.typical.errors.first
        now = own.final / control.typical.final
        return now > FALLS_BEHIND * max(1, before)
