"""The lines of evidence under a run's verdict."""

import math

from ddps_sim.core.errors import counted, listing
from ddps_sim.diagnosis.judgement import Judgement
from ddps_sim.results.trial_records import Trial


def findings(judged: Judgement, trial: Trial) -> list[str]:
    """`trial` is the typical one, as it was at the end of the run's own rounds."""
    lines, floor = [_course(judged)], judged.floor
    if floor and floor.matters:
        source = "measured in a test run" if floor.uncertainty is not None else "by formula"
        lines.append(
            f"The faults or the method weight the agents' data unequally, so the residual cannot "
            f"fall below a floor of {floor.residual:.3g} ({source}). {floor.weighting}"
        )
    if mass := trial.mass:
        changes = {
            "lost {:.3g} of it": mass.lost,
            "counted {:.3g} of it twice": mass.duplicated,
            "altered it by {:.3g}": mass.altered,
        }
        told = [words.format(size) for words, size in changes.items() if 0 < size < math.inf]
        if told:
            lines.append(
                f"The mass is the total that {judged.plan.task.algorithm.kind} needs to keep "
                f"constant. By the last round, the network had {listing(told)}."
            )
    if out := trial.agents_left_out:
        who, rest = listing(out), counted(trial.agents_measured, "agent")
        lines.append(
            f"Agents {who} are dead or lying, so the figures cover the other {rest}."
            if out[1:]
            else f"Agent {who} is dead or lying, so the figures cover the other {rest}."
        )
    if others := trial.survivors:
        cut = "" if others.connected else " They can no longer all reach each other."
        lines.append(
            f"Their residual to the optimum of their own data is {others.residual:.2g}.{cut}"
        )
    return lines


def _course(judged: Judgement) -> str:
    course = judged.typical
    if judged.verdict == "stalled":
        lost = counted(course.trial.messages.dropped, "message")
        return f"It stopped after {counted(course.trial.rounds, 'round')}, with {lost} lost."
    name = "residual" if judged.plan.instance.optimum.unique else "gap plus disagreement"
    starts = [f"{round(course.rounds / 2**k):,}" for k in (3, 2, 1, 0)]
    early, middle, late = (f"{e:.2g}" if e < 1e299 else "past all bounds" for e in course.errors)
    return (
        f"The typical {name} was {early} over rounds {starts[0]} to {starts[1]}, {middle} from "
        f"there to {starts[2]}, and {late} from there to {starts[3]}."
    )
