"""What running on showed of a run: the verdicts of its trials, and what else is known of it."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from ddps_sim.core.hooks import hooks
from ddps_sim.diagnosis.trend import HUGE, ErrorTrend
from ddps_sim.diagnosis.verdict import BROKEN, FALLING, FAR, commonest, has_just_jumped, verdict_of
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.floor import Floor
from ddps_sim.planning.plan import Plan
from ddps_sim.results.statistics import median
from ddps_sim.results.trial_records import Verdict

USUAL_LOOK_AHEAD = 8  # times its own rounds, for which a run goes on
SOON = 2000  # rounds, before which the error of the start may hide a floor
FLOOR_SHOWS = 0.4  # a floor that is this share of the residual is no longer far below it
HIGH_FLOOR = 0.002  # a floor above this is a bias, even if it does not show yet
RISING = -FALLING  # a slope
BARELY_FALLING = FALLING / 2
BARELY_RISING = RISING / 2
FITFUL = 1.0  # a scatter, from which a rare fault may be striking again and again
RECENT = 0.25  # a fault that ended after this share of the time may still be felt
FALLS_BEHIND = 1.1  # the growth of a run's error beside its control's
AGREEMENT = 0.3  # agents agree if they are this much nearer to each other than to the optimum
LEAST_HARM = 1e-8
TIE_BREAK = 0.01  # how much its error adds to the harm of a run that broke


class Behaviour(Enum):
    """What the agents do, in more detail than the verdict."""

    STALL = auto()
    OVERFLOW = auto()
    NEVER_SETTLE = auto()
    KEEP_BEING_SET_BACK = auto()
    HEAD_FOR_A_WRONG_ANSWER = auto()
    DRIFT_AWAY = auto()
    AGREE_ON_A_WRONG_ANSWER = auto()
    STAY_APART = auto()
    HAVE_ARRIVED = auto()
    CLOSE_IN = auto()
    WILL_GROW = auto()
    NOT_YET_KNOWN = auto()


class Direction(Enum):
    """Where the error is going at the last round that was checked."""

    FALLING = auto()
    LEVEL = auto()
    RISING = auto()


@dataclass
class Judgement:
    """The verdict on a run, from the trials that were checked."""

    plan: Plan
    trends: list[ErrorTrend]  # one for each of those trials
    floor: Floor | None = None  # unless the longer run contradicts it
    verdicts: list[Verdict] = field(init=False)

    def __post_init__(self) -> None:
        self.verdicts = list(map(verdict_of, self.trends))
        if self.setting_back or self._lacks_data:
            self._overrule(converging="biased", undecided="biased")
        self.allow_for(self.plan.floor)
        if self.yet_to_end:  # the run may recover once they have
            self._overrule(biased="undecided")
        if self.plan.surely_unstable:  # though the objective may hold it back for a long time
            self._overrule(converging="undecided", biased="unstable")

    def _overrule(self, **instead: Verdict) -> None:
        self.verdicts = [instead.get(verdict, verdict) for verdict in self.verdicts]

    def allow_for(self, floor: Floor | None) -> None:
        """An error that is still falling may be falling towards a floor that is known."""
        if floor is None or self.broke or floor.is_contradicted_by(self.residual, self.is_level):
            return
        self.floor = floor
        if floor.matters and floor.residual > min(FLOOR_SHOWS * self.residual, HIGH_FLOOR):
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
    def residual(self) -> float:
        """The median of the trials, at the end of those rounds."""
        middle = median([trend.residual for trend in self.trends])
        return middle if middle < HUGE / 10 else math.inf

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
        if self.behaviour is Behaviour.WILL_GROW:
            return verdict_of(self.typical) == "converging"
        return self.verdict == "converging"

    @property
    def is_level(self) -> bool:
        return self.verdict == "biased" and abs(self.typical.slope) < BARELY_RISING

    @property
    def shows_its_bias(self) -> bool:
        """Whether the error itself has levelled off, or is only known to do so later."""
        return verdict_of(self.typical) == "biased"

    @property
    def direction(self) -> Direction:
        trend = self.typical
        if self.verdict == "converging":
            return Direction.FALLING
        if has_just_jumped(trend) or trend.slope > BARELY_RISING:
            return Direction.RISING
        return Direction.FALLING if trend.slope < BARELY_FALLING else Direction.LEVEL

    @property
    def behaviour(self) -> Behaviour:
        if self.verdict == "stalled":
            return Behaviour.STALL
        if self.verdict == "unstable":
            return Behaviour.NEVER_SETTLE if math.isfinite(self.residual) else Behaviour.OVERFLOW
        if self.verdict == "biased":
            return self._kind_of_bias
        if self.verdict == "converging":
            return Behaviour.HAVE_ARRIVED if self.typical.has_arrived else Behaviour.CLOSE_IN
        return Behaviour.WILL_GROW if self.plan.surely_unstable else Behaviour.NOT_YET_KNOWN

    @property
    def _kind_of_bias(self) -> Behaviour:
        trend = self.typical
        if self.setting_back and not self.shows_its_bias:
            return Behaviour.KEEP_BEING_SET_BACK
        if (self.floor or self._lacks_data) and trend.slope < BARELY_FALLING:
            return Behaviour.HEAD_FOR_A_WRONG_ANSWER
        if trend.slope > RISING:
            return Behaviour.DRIFT_AWAY
        if trend.trial.consensus < AGREEMENT * trend.trial.residual:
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
        """Whether an agent has crashed for good before the others had reached the optimum."""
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
        fitful = trend.scatter > FITFUL and trend.peak > trend.negligible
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
        before = own.errors.first / control.typical.errors.first
        now = own.final / control.typical.final
        return now > FALLS_BEHIND * max(1, before)
