"""A trial's verdict and causes, and both in words."""

import math

import numpy as np

from ddps_sim.core.errors import counted, listing
from ddps_sim.core.parts import Cause
from ddps_sim.core.units import significant
from ddps_sim.diagnosis import causes, remedies
from ddps_sim.diagnosis.evidence import Evidence
from ddps_sim.diagnosis.verdict import EXACT, FEWEST_ROUNDS, Case, classify
from ddps_sim.faults.base import AgentFault, PayloadFault
from ddps_sim.results.records import Verdict


class Diagnosis:
    verdict: Verdict

    def __init__(self, evidence: Evidence, ideal: "Diagnosis | None") -> None:
        self.evidence, self._ideal = evidence, ideal
        plan, trend, growth = evidence.plan, evidence.trend, evidence.growth
        lasting = causes.causes_of_bias(evidence)
        alike = ideal and ideal.evidence.plan.entry.run.algorithm == plan.entry.run.algorithm
        case = Case(
            rounds=evidence.trial.rounds,
            stalled=evidence.stalled,
            grows=growth is not None,
            outgrows_damping=evidence.outgrows_damping,
            floor=evidence.floor,
            fair=evidence.weighing.fair and plan.task.algorithm.step.power > 0,
            has_cause=bool(lasting),
            passing=evidence.passing,
            shaken=any(
                isinstance(fault, PayloadFault)
                or (isinstance(fault, AgentFault) and fault.forgets())
                for fault in evidence.lasting
            ),
            step_power=plan.task.algorithm.step.power,
            baseline=ideal.evidence.trend
            if ideal and alike and ideal.verdict == "converging"
            else None,
        )
        self.verdict = classify(trend, case)
        self.causes: list[Cause] = []
        if self.verdict == "stalled":
            self.causes = causes.causes_of_a_stall(evidence)
        elif self.verdict == "unstable" or (case.grows and self.verdict == "undecided"):
            self.causes = causes.causes_of_instability(evidence)
        elif self.verdict != "converging":
            self.causes = lasting or causes.by_comparison(evidence)
        elif case.baseline and trend.final > max(30 * case.baseline.final, 1e-3):
            self.causes = causes.by_comparison(evidence)

    def sentence(self) -> str:
        evidence, trend, trial = self.evidence, self.evidence.trend, self.evidence.trial
        measure = "residual" if evidence.plan.instance.optimum.unique else "gap"
        error = f"{measure} {getattr(trial, measure):.2g}"
        because = f" because {self.causes[0].what}" if self.causes else ""
        if self.verdict == "stalled":
            return self._stall()
        if not math.isfinite(trial.residual):
            return f"The estimates overflow or become undefined{because}."
        if self.verdict == "unstable":
            hidden = trend.late < 0.1 and trend.latest_slope < 0.2
            outcome = "will not settle, though it does not show yet" if hidden else "never settle"
            return f"The agents {outcome} ({error}){because}."
        if self.verdict == "biased":
            agree = trial.consensus < 0.3 * trial.residual
            outcome = "agree on a wrong answer" if agree else "stay away from the optimum and apart"
            if evidence.floor and trend.latest_slope < -0.2:
                outcome = "are heading for a wrong answer"
                error = f"{error}, floor {evidence.floor:.2g}"
            return f"The agents {outcome} ({error}){because}."
        if ideal := evidence.ideal:
            if ideal.history.residual == evidence.history.residual:
                factor = trial.sim_time / ideal.trial.sim_time if ideal.trial.sim_time else 1.0
                when = "in the same time" if factor == 1 else f"in {_times(factor)} the time"
                return f"The same answer as the ideal run, {when}."
            if (theirs := getattr(ideal.trial, measure)) > EXACT:
                error += f", {_times(getattr(trial, measure) / theirs)} the ideal's"
        if self.verdict == "converging":
            state = "have reached" if trend.final < EXACT else "are closing in on"
            return f"The agents {state} the optimum ({error})."
        doubt = f", but {self.causes[0].what}" if self.causes else ""
        return f"Too early to tell ({error}){', and it is rising' * trend.rising}{doubt}."

    def _stall(self) -> str:
        trial = self.evidence.trial
        if not trial.waits:
            return f"Every agent has crashed, after {counted(trial.rounds, 'round')}."
        first = [
            f"agent {wait.agent} waits for agent {wait.sender}'s round-{wait.round} message"
            for wait in trial.waits
        ]
        return f"The run can never finish: {listing(first, most=2)}."

    def findings(self) -> list[str]:
        trial = self.evidence.trial
        floor = self.evidence.weighing.floor
        growth = self.evidence.growth
        lines = [self._course(), *(f"Also, {cause.what}." for cause in self.causes[1:])]
        if growth and self.verdict != "converging":
            pace = (
                f"every {significant(math.log(2) / growth):,g} rounds"
                if growth < 0.5
                else "at once"
            )
            lines.append(f"With no objective and no set, disagreement doubles {pace}.")
        if floor and floor.matters and self.verdict in ("biased", "undecided"):
            spread = (
                f" ± {max(floor.uncertainty, floor.residual / 1000):.1g} (by a probe)"
                if floor.uncertainty is not None
                else ""
            )
            lines.append(
                f"Predicted floor {floor.residual:.3g}{spread}, measured {trial.residual:.3g}."
            )
            lines.append(floor.weighting)
        sizes = [(name, size) for name, size in trial.mass or () if 0 < size < math.inf]
        if amounts := [f"{name} {size:.3g}" for name, size in sizes if name != "in_flight"]:
            lines.append(
                f"Mass that faults have changed, as the norm of its total: {listing(amounts)}."
            )
        if out := trial.agents_left_out:
            who = f"Agent{'s' * (len(out) > 1)} {listing(out)} (dead or lying)"
            rest = counted(trial.agents_measured, "agent")
            lines.append(
                f"{who} {'are' if out[1:] else 'is'} left out: figures cover the other {rest}."
            )
        if own := trial.survivors:
            cut = "" if own.connected else " They are no longer strongly connected."
            lines.append(
                f"Their residual to the optimum of their own data is {own.residual:.2g}.{cut}"
            )
        return lines

    def _course(self) -> str:
        trial, trend, history = self.evidence.trial, self.evidence.trend, self.evidence.history
        if self.verdict == "stalled":
            lost = counted(trial.messages.dropped, "message")
            return f"It stopped after {counted(trial.rounds, 'round')}, with {lost} lost."
        if not math.isfinite(trend.final):
            finite = history.round[np.isfinite(history.residual).sum() - 1]
            return f"The residual was last seen finite in round {finite:,}."
        if trial.rounds < FEWEST_ROUNDS:
            return f"There is no trend to read in {counted(trial.rounds, 'round')}."
        name = "residual" if self.evidence.plan.instance.optimum.unique else "gap plus disagreement"
        eighth, quarter, half, last = (f"{round(trial.rounds / 2**k):,}" for k in (3, 2, 1, 0))
        return (
            f"The median {name} was {trend.early:.2g} over rounds {eighth} to {quarter}, "
            f"{trend.middle:.2g} from there to {half}, and {trend.late:.2g} from there to {last}."
        )

    def advice(self) -> str:
        if self.verdict == "converging":
            more = " More rounds lower the error further." * (self.evidence.trend.final >= EXACT)
            return f"None needed.{more}"
        for cause in self.causes:
            if remedy := remedies.new_to(self.evidence.plan, cause.remedy):
                keys = listing(remedies.as_lines(remedy))
                return f"Set {keys}. That was not tried: --explain tries it, and other remedies."
        if self.verdict == "undecided":
            return "Run more rounds. That was not tried: --explain runs on until it can tell."
        return "No remedy was tried: --explain tries those that apply, and takes each fault away."


def _times(factor: float) -> str:
    return f"{factor:.2f} times" if factor < 2 else f"{significant(factor):,g} times"
