"""What running on showed of a run, and that in sentences."""

import math
from collections import Counter
from dataclasses import dataclass, field

from ddps_sim.core.errors import counted, listing
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import Cause
from ddps_sim.diagnosis.trend import ErrorTrend
from ddps_sim.diagnosis.verdict import FALLING, FAR, FEWEST_ROUNDS, VERDICTS, verdict_of
from ddps_sim.faults.base import AgentFault, Fault, LinkFault, PayloadFault
from ddps_sim.planning.floor import Floor
from ddps_sim.planning.plan import Plan
from ddps_sim.results.statistics import median
from ddps_sim.results.trial_records import Verdict

USUAL = 8  # times its own rounds, for which a run goes on
SOON = 2000  # rounds, before which the error of the start may hide a floor
SHOWS = 0.4  # a floor that is this share of the error is no longer far below it


@dataclass
class Judgement:
    plan: Plan
    courses: list[ErrorTrend]  # of the trials that were checked
    floor: Floor | None = None  # unless the longer run contradicts it
    verdicts: list[Verdict] = field(init=False)

    def __post_init__(self) -> None:
        self.verdicts = list(map(verdict_of, self.courses))
        if self.set_back or self._lacks_data:
            self._cannot_converge()
        self.allow_for(self.plan.floor)
        if self._unfinished():  # the run may recover once they end
            self.verdicts = ["undecided" if v == "biased" else v for v in self.verdicts]
        if self.plan.surely_unstable:  # though the objective may hold it back for a long time
            overruled: dict[Verdict, Verdict] = {"converging": "undecided", "biased": "unstable"}
            self.verdicts = [overruled.get(verdict, verdict) for verdict in self.verdicts]

    def allow_for(self, floor: Floor | None) -> None:
        """An error that is still falling may be falling towards a floor that is known."""
        if floor is None or self.verdict in ("stalled", "unstable"):
            return
        ratio = floor.residual / (self.residual or 1e-300)
        off = (
            1.5 if floor.uncertainty else 2
        )  # one trial wanders round the floor of the mean weights
        if floor.matters and (ratio > off or (self.is_level and ratio < 1 / off)):
            return
        self.floor = floor
        if floor.matters and floor.residual > min(SHOWS * self.residual, 0.002):
            self._cannot_converge()

    def _cannot_converge(self) -> None:
        calm = ("converging", "undecided")
        self.verdicts = ["biased" if verdict in calm else verdict for verdict in self.verdicts]

    @property
    def set_back(self) -> list[Fault]:
        """The faults that keep sending agents back to their start, however small the error gets."""
        return [f for f in self.struck() if isinstance(f, AgentFault) and hooks(f).forgets_for_ever]

    @property
    def _lacks_data(self) -> bool:
        """Whether an agent has crashed for good before the others had reached the optimum."""
        return all(c.trial.agents_gone and c.final > c.negligible for c in self.courses)

    @property
    def verdict(self) -> Verdict:
        return commonest(self.verdicts)

    @property
    def typical_trial(self) -> int:
        """The middle one of those that have the run's verdict."""
        same = [at for at, verdict in enumerate(self.verdicts) if verdict == self.verdict]
        return sorted(same, key=lambda at: self.courses[at].final)[len(same) // 2]

    @property
    def typical(self) -> ErrorTrend:
        return self.courses[self.typical_trial]

    @property
    def residual(self) -> float:
        middle = median([course.residual for course in self.courses])
        return middle if middle < 1e299 else math.inf

    @property
    def is_level(self) -> bool:
        return self.verdict == "biased" and abs(self.typical.slopes[1]) < -FALLING / 2

    @property
    def shows_its_bias(self) -> bool:
        """Whether the error itself has levelled off, or is only known to do so later."""
        return verdict_of(self.typical) == "biased"

    @property
    def doubtful(self) -> bool:
        """Whether more rounds are likely to change the verdict."""
        course, faults = self.typical, self.plan.conditions.faults
        if self.verdict in ("undecided", "stalled", "unstable"):
            return self.verdict == "undecided"
        just_begun = course.final > max(3 * course.errors[-1], course.negligible)
        just_ended = any((fault.end or 0) > course.trial.sim_time / 4 for fault in faults)
        early = course.rounds < SOON and course.final > course.negligible
        if self.verdict == "biased":
            algorithm = self.plan.task.algorithm
            noisy = (
                bool(hooks(algorithm).batch and algorithm.step.power) and course.errors[-1] < FAR
            )
            moving = abs(sum(course.slopes)) > -FALLING or course.slopes[1] > -FALLING
            unsettled = moving and not self.set_back and course.final < FAR
            return just_begun or just_ended or early or noisy or unsettled
        slow = course.slopes[1] > FALLING and course.final > course.negligible  # towards a floor?
        fitful = course.scatter > 1 and course.peak > course.negligible  # a rare fault may recur
        # No test run can measure the floor that changed numbers leave, so only more rounds can.
        unseen = course.rounds < USUAL * self.plan.conditions.rounds and any(
            isinstance(fault, PayloadFault) for fault in faults
        )
        return slow or early or fitful or unseen or bool(self._yet_to_strike())

    def falls_behind(self, control: "Judgement") -> bool:
        """A floor shows sooner beside the control's error than in the run's own."""
        own, theirs = self.typical, control.typical
        if self.verdict != "converging" or own.final < own.negligible:
            return False
        if control.verdict == "biased" or own.rounds != theirs.rounds:
            return control.verdict == "biased"
        before, now = own.errors[0] / theirs.errors[0], own.final / theirs.final
        return now > 1.1 * max(1, before)

    @property
    def troubled(self) -> bool:
        return self.verdict in ("stalled", "unstable", "biased")

    @property
    def harm(self) -> float:
        """The error as one number for comparing runs, in which any failure counts as about 1."""
        error = min(self.typical.errors[-1] if self.verdict != "biased" else self.typical.final, 1)
        return 1 + error / 100 if self.verdict in ("stalled", "unstable") else max(error, 1e-8)

    def struck(self) -> list[Fault]:
        """The faults that had a chance to act."""
        trial, crashes = self.typical.trial, self.typical.signs.crashes

        def acted(fault: Fault) -> bool:
            if isinstance(fault, AgentFault) and fault.silences and not hooks(fault).slows:
                return crashes > 0
            only_loses = isinstance(fault, LinkFault) and hooks(fault).memoryless and fault.silences
            rate = hooks(fault).delivery_rate() if only_loses else None
            return rate is None or trial.messages.dropped > 0

        begun = (f for f in self.plan.conditions.faults if f.start <= trial.sim_time)
        return [
            fault
            for fault in begun
            if hooks(fault).acts_within(self.typical.rounds) and acted(fault)
        ]

    def _yet_to_strike(self) -> list[Fault]:
        struck, now = self.struck(), self.typical.trial.sim_time
        waiting = (f for f in self.plan.conditions.faults if not any(f is s for s in struck))
        return [fault for fault in waiting if fault.end is None or fault.end > now]

    def _unfinished(self) -> list[Fault]:
        return [fault for fault in self.struck() if (fault.end or 0) > self.typical.trial.sim_time]

    def outcome(self, error: str, residual: float, causes: list[Cause]) -> str:
        """`error`, as in "residual 0.13", and `residual` are those of the run's own last round."""
        course, because = self.typical, f" because {causes[0].what}" if causes else ""
        if self.verdict == "stalled":
            return self._stall()
        error += " so far" * (self.troubled and self.residual > 3 * residual)
        if self.verdict == "unstable":
            overflows = not math.isfinite(self.residual)
            return (
                f"The estimates {'overflow' if overflows else 'never settle'} ({error}){because}."
            )
        if self.verdict == "biased":
            agree = course.trial.consensus < 0.3 * course.trial.residual
            outcome = (
                "agree on a wrong answer" if agree else "stay apart, and away from the optimum"
            )
            if self.set_back and not self.shows_its_bias:
                outcome = "keep being set back"
            elif (self.floor or self._lacks_data) and course.slopes[1] < FALLING / 2:
                outcome = "are heading for a wrong answer"
            elif course.slopes[1] > -FALLING:
                outcome = "drift away from the optimum"
            return f"The agents {outcome} ({error}){because}."
        if self.verdict == "converging":
            state = "have reached" if course.final < course.negligible else "are closing in on"
            slowly = f", but slowly{because}" if causes else ""
            return f"The agents {state} the optimum ({error}){slowly}."
        if self.plan.surely_unstable:
            return f"ε is past its limit, but the growth does not show yet ({error})."
        return f"It is too early to tell ({error})."

    def _stall(self) -> str:
        trial = self.typical.trial
        if not trial.waits:
            return f"Every agent has crashed, after {counted(trial.rounds, 'round')}."
        waits = [
            f"agent {wait.agent} waits for agent {wait.sender}'s round-{wait.round} message"
            for wait in trial.waits
        ]
        return f"The run can never finish: {listing(waits, most=2)}."

    def how_far(self, own_rounds: int) -> str:
        course, where = self.typical, f"round {self.typical.rounds:,}"
        if self.verdict == "stalled":
            return (
                "" if course.rounds <= own_rounds else f"That happens in {where} of a longer run."
            )
        if course.rounds <= own_rounds:
            short = ", which are too few to show a trend" * (course.rounds < FEWEST_ROUNDS)
            settled = course.final < course.negligible or not math.isfinite(self.residual)
            return (
                ""
                if settled
                else f"It was judged on its own {counted(own_rounds, 'round')}{short}."
            )
        if not math.isfinite(self.residual):
            return f"In a longer run, the numbers overflow by {where}."
        if course.final < course.negligible:
            return f"In a longer run, the residual is {self.residual:.2g} at {where}."
        slope = 1 if course.final > 3 * course.errors[-1] else course.slopes[1]
        falls = self.verdict == "converging" or slope < FALLING / 2
        state = "still falling" if falls else "rising" if slope > -FALLING / 2 else "level"
        level = f"{self.residual:.2g}"
        return f"In a longer run, the residual is {state} at {where}, where it is {level}."

    def caveats(self) -> list[str]:
        """What may yet happen after the last round that was checked."""
        if self.verdict == "stalled":
            return []
        unfinished = self._unfinished() if self.verdict != "converging" else []
        floors = [self.floor] if self.floor and self.floor.matters and not self.troubled else []
        return [
            f"It cannot fall below a floor of {floor.residual:.2g}, which does not show yet."
            for floor in floors
        ] + [
            f'The fault "{fault.kind}" had not {done} by round {self.typical.rounds:,}.'
            for done, faults in (("struck", self._yet_to_strike()), ("ended", unfinished))
            for fault in faults
        ]


def commonest(verdicts: list[Verdict]) -> Verdict:
    return max(VERDICTS, key=Counter(verdicts).__getitem__)  # in a tie, the worse
