"""A trial's verdict in words: one sentence, the evidence, and the change that would help."""

import math

import numpy as np

from ddps_sim.core.errors import counted, listing
from ddps_sim.core.units import significant
from ddps_sim.diagnosis.causes import find_causes
from ddps_sim.diagnosis.verdict import EXACT, FEWEST_ROUNDS, Case, Trend, classify
from ddps_sim.faults.base import AgentFault, PayloadFault
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import History, Trial


class Diagnosis:
    def __init__(
        self, plan: Plan, trial: Trial, history: History, ideal: "Diagnosis | None"
    ) -> None:
        """`ideal` is of the ideal run's trial with the same number, unless this is that."""
        self._plan, self.trial, self.history, self._ideal = plan, trial, history, ideal
        unique = self._unique = plan.setup.optimum.unique
        self._causes = find_causes(plan, trial, history)
        error, self._final = np.array(history.residual), trial.residual
        if not unique:  # any minimiser will do, so agreeing on a small gap is what counts
            first = history.gap[0] or 1.0
            error = np.array(history.gap) / first + history.consensus
            self._final = trial.gap / first + trial.consensus
        with np.errstate(all="ignore"):
            self._trend: Trend = Trend.of(
                np.array(history.round), error, *np.array([history.consensus, history.movement])
            )

        floor = plan.floor.residual if plan.floor and plan.floor.matters else None
        case = Case(
            rounds=trial.rounds,
            final=self._final,
            stalled=bool(trial.waits) or len(trial.agents_gone) == plan.task.graph.agents,
            has_cause=bool(self._causes),
            past_limit=plan.exceeded_limit is not None,
            shaken=any(
                isinstance(fault, PayloadFault)
                or (isinstance(fault, AgentFault) and fault.forgets())
                for fault in plan.conditions.faults
            ),
            floor=floor if len(self._causes) == 1 else None,
            step_power=plan.task.algorithm.step.power,
            baseline=self._baseline(),
        )
        self.verdict = classify(self._trend, case)

    def _baseline(self) -> Trend | None:
        ideal = self._ideal
        alike = ideal and ideal._plan.entry.run.algorithm == self._plan.entry.run.algorithm
        return ideal._trend if ideal and alike and not ideal._causes else None

    def sentence(self) -> str:
        ideal = self._ideal.trial if self._ideal else None
        trial, measure = self.trial, "residual" if self._unique else "gap"
        error = f"{measure} {getattr(trial, measure):.2g}"
        if self.verdict == "stalled":
            return self._stall()
        if not math.isfinite(trial.residual):
            return f"The estimates overflow or become undefined{self._because()}."
        if self.verdict == "unstable":
            return f"The agents never settle ({error}){self._because()}."
        if self.verdict == "biased":
            agree = trial.consensus < 0.3 * trial.residual
            outcome = "agree on a wrong answer" if agree else "stay away from the optimum and apart"
            return f"The agents {outcome} ({error}) because {self._causes[0].what}."
        if ideal and self._ideal and self._ideal.history.residual == self.history.residual:
            factor = trial.sim_time / ideal.sim_time if ideal.sim_time else 1.0
            when = "in the same time" if factor == 1 else f"in {_times(factor)} the time"
            return f"The same answer as the ideal run, {when}."
        if ideal and getattr(ideal, measure) > EXACT:
            error += f", {_times(getattr(trial, measure) / getattr(ideal, measure))} the ideal's"
        if self.verdict == "converging":
            state = "have reached" if self._final < EXACT else "are closing in on"
            return f"The agents {state} the optimum ({error})."
        doubt = f", but {self._causes[0].what}" if self._causes else ""
        return f"Too early to tell ({error}){doubt}."

    def _because(self) -> str:
        if limit := self._plan.exceeded_limit:
            return f" because ε = {self._plan.epsilon:g} is past the limit of {limit:.3g}"
        return f": {self._causes[0].what}" if self._causes else ""

    def _stall(self) -> str:
        waits = self.trial.waits
        if not waits:
            return f"Every agent has crashed, after {counted(self.trial.rounds, 'round')}."
        first = [
            f"agent {w.agent} waits for agent {w.sender}'s round-{w.round} message" for w in waits
        ]
        return f"The run can never finish: {listing(first, most=2)}."

    def evidence(self) -> list[str]:
        trial, trend, floor = self.trial, self._trend, self._plan.floor
        lines = []
        if self.verdict == "stalled":
            dropped = counted(trial.messages.dropped, "message")
            lines.append(f"It stopped after {counted(trial.rounds, 'round')}, with {dropped} lost.")
        elif math.isfinite(self._final) and trial.rounds >= FEWEST_ROUNDS:
            name = "residual" if self._unique else "relative gap plus disagreement"
            lines.append(
                f"Over the last three doublings of the round count, the {name} went "
                f"{trend.early:.2g}, {trend.middle:.2g}, {trend.late:.2g}."
            )
        elif math.isfinite(self._final):
            lines.append(f"There is no trend to read in {counted(trial.rounds, 'round')}.")
        else:
            history = self.history
            finite = np.isfinite(history.residual).sum() - 1
            lines.append(f"The residual was last seen finite in round {history.round[finite]:,}.")
        if self.verdict == "unstable" and math.isfinite(self._final):
            lines.append(f"The estimates still swing by {trend.movement:.2g}.")
        if floor and floor.matters:
            lines.append(f"Predicted floor {floor.residual:.3g}, measured {trial.residual:.3g}.")
            lines.append(floor.weighting)
        if amounts := [
            f"{name} {size:.3g}"
            for name, size in trial.mass or ()
            if 0 < size < math.inf and name != "in_flight"
        ]:
            lines.append(f"Mass {listing(amounts)} (the length of the sum).")
        if trial.agents_left_out:
            measured = counted(trial.agents_measured, "honest, living agent")
            lines.append(f"Metrics cover the {measured}, not {listing(trial.agents_left_out)}.")
        if own := trial.survivors:
            cut = "" if own.connected else " They are no longer strongly connected."
            lines.append(
                f"Their residual to the optimum of their own data is {own.residual:.2g}.{cut}"
            )
        return lines

    def advice(self) -> str:
        plan = self._plan
        if self.verdict == "converging":
            return (
                "None needed. More rounds lower the error further."
                if self._final >= EXACT
                else "None needed."
            )
        if self.verdict == "stalled":
            if not self.trial.waits:
                return "Aim the crash at fewer agents, or give it an end."
            resend = ' or recovery = "retransmit",' if plan.task.rules.retry is None else ""
            return f'Give the protocol a timeout,{resend} or use mode = "slotted".'
        if plan.exceeded_limit:
            return f'Lower epsilon below {plan.exceeded_limit:.3g}, or set it to "auto".'
        if self._causes:
            return self._causes[0].mend
        if self.verdict == "unstable":
            if plan.task.algorithm.weakness and plan.breaks:
                return f"Use another method: {plan.task.algorithm.weakness}."
            return "Lower step.scale" + (" or epsilon." if plan.epsilon else ".")
        if self._trend.slope > -0.05 and self._trend.late < 0.5 and plan.breaks:
            return "It has levelled off for no known cause. Remove faults one at a time to find it."
        return "Run more rounds. If the error barely moves, try another step.scale."


def _times(factor: float) -> str:
    return f"{factor:.2f} times" if factor < 2 else f"{significant(factor):,g} times"
