"""What looks wrong with a run before it starts."""

from collections.abc import Iterator

from ddps_sim.core.hooks import hooks, writes
from ddps_sim.core.units import for_age, show_duration
from ddps_sim.faults.aiming import Aimed
from ddps_sim.faults.base import Fault
from ddps_sim.planning.plan import Plan

MOSTLY_LATE = 0.5  # of a link's messages


def warnings_about(plan: Plan, aimed: list[Aimed[Fault]]) -> Iterator[str]:
    """`aimed` has its faults, as they strike in the first trial."""
    algorithm = plan.task.algorithm
    faults = plan.conditions.faults
    rules = plan.task.rules
    if plan.gain_is_unstable:
        yield _about_the_gain(plan)
    if plan.forecast.late_share > MOSTLY_LATE and not rules.use_late:
        key = "period" if rules.mode == "slotted" else "timeout"
        yield (
            f"About {plan.forecast.late_share:.0%} of some links' messages will be late and "
            f"discarded. To have them used, raise {key} to "
            f'{show_duration(plan.forecast.slowest_message)}, or set late = "use".'
        )
    weakness = hooks(algorithm).weakness
    if weakness and faults.silencing and not plan.conditions.on_time:
        yield (
            f"{algorithm.kind} {weakness}, so it may blow up under these faults at any "
            "step size. ddps and push-pull do not have that weakness."
        )
    yield from _about_symmetry(plan, [each for each in aimed if faults.on_links.has(each.fault)])
    if writes(algorithm, "sends") and not plan.task.chooses_to_send:
        yield f"{algorithm.kind}.sends gives no truths, so agents send in every round."
    if rules.evict is not None and not faults.stopping_agents:
        yield "No fault stops an agent, so evict does nothing."
    for each in aimed:
        if _is_idle(each, plan):
            cause = "it strikes nobody, or begins after the run has ended"
            yield f'The fault "{each.fault.kind}" never acts: {cause}.'


def _about_the_gain(plan: Plan) -> str:
    gain = plan.gain or 0
    limit = plan.gain_limit or 0
    if not 0 < limit <= gain:  # no ε is stable, or this one is too small
        return f"Mixing is unstable with ε = {gain:g} under these faults."
    age = for_age(plan.forecast.staleness.mean)
    return f"ε = {gain:g} is past the stability limit of {limit:.3g}{age}. Keep it below that."


def _about_symmetry(plan: Plan, on_links: list[Aimed]) -> Iterator[str]:
    graph = plan.task.graph
    algorithm = plan.task.algorithm
    for each in on_links:
        if hooks(each.fault).both_ways and (graph.reverse < 0).all():
            yield f'No edge runs both ways, so both_ways does nothing for "{each.fault.kind}".'
    rules = plan.task.rules
    # Messages that are sent again may all arrive in time.
    if rules.retry or not (on_links and graph.symmetric and _relies_on_symmetry(plan)):
        return
    in_step = rules.mode != "async" and not plan.forecast.late_share
    is_the_only_trouble = in_step and len(plan.conditions.faults) == 1
    for each in on_links:
        if mend := hooks(each.fault).mend_for_symmetry(graph, rules, each.struck):
            words = (
                f'{algorithm.kind} relies on symmetric weights, and the fault "{each.fault.kind}" '
                "makes them lopsided."
            )
            yield f"{words} To keep them symmetric, set {mend}." if is_the_only_trouble else words


def _relies_on_symmetry(plan: Plan) -> bool:
    algorithm = plan.task.algorithm
    if algorithm.pushed:  # what it needs is that no mass is lost
        return False
    needs = {"symmetric weights", "doubly stochastic weights"} & set(hooks(algorithm).needs)
    # A method that only averages, and says how that weights the agents, is fair by symmetry alone.
    return bool(needs) or writes(algorithm, "agent_weights")


def _is_idle(aimed: Aimed[Fault], plan: Plan) -> bool:
    conditions = plan.conditions
    # Without a period, another fault may make the run last any time.
    knows_its_length = conditions.rules.period or len(conditions.faults) == 1
    too_late = knows_its_length and aimed.start >= conditions.round_length * conditions.rounds > 0
    strikes_nobody = len(aimed.struck) > 0 and not aimed.struck.any()
    if too_late or (strikes_nobody and not aimed.fault.aimed_at_random):
        return True
    return not hooks(aimed.fault).acts_within(conditions.rounds)
