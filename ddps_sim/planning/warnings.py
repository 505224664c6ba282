"""What looks wrong with a run before it starts."""

from ddps_sim.core.hooks import hooks, writes
from ddps_sim.core.units import for_age, show_duration
from ddps_sim.faults.aiming import NEVER, Aimed
from ddps_sim.faults.base import AgentFault, Fault, LinkFault
from ddps_sim.planning.plan import Plan


def warn(plan: Plan, faults: list[Aimed[Fault]]) -> None:
    setup, expected, rules = plan.setup, plan.forecast, plan.task.rules
    if (limit := plan.exceeded_limit) is not None:
        gain, age = hooks(plan.task.algorithm).surplus_gain, for_age(expected.staleness.mean)
        if limit > (gain or 0) or not limit:
            setup.warn(f"Mixing is unstable with ε = {gain:g} under these faults.")
        else:
            mend = 'Lower it, or set epsilon = "auto".'
            setup.warn(f"ε = {gain:g} is past the stability limit of {limit:.3g}{age}. {mend}")
    if expected.late_share > 0.5 and not rules.use_late:
        key = "period" if rules.mode == "slotted" else "timeout"
        setup.warn(
            f"About {expected.late_share:.0%} of some links' messages will be late and discarded. "
            f'Raise {key} to {show_duration(expected.slowest_message)}, or set late = "use".'
        )
    algorithm = plan.task.algorithm
    weakness = hooks(algorithm).weakness
    if weakness and not plan.on_time and any(f.silences for f in plan.conditions.faults):
        setup.warn(
            f"{algorithm.kind} {weakness}, so it may blow up under these faults at any "
            "step size. ddps and push-pull do not have that weakness."
        )
    _warn_about_symmetry(plan, faults)
    if writes(algorithm, "sends") and not plan.task.chooses_to_send:
        setup.warn(f"{algorithm.kind}.sends gives no truths, so agents send in every round.")
    stops = any(isinstance(a.fault, AgentFault) and a.fault.silences for a in faults)
    if rules.evict is not None and not stops:
        setup.warn("No fault stops an agent, so evict does nothing.")
    for kind in (aimed.fault.kind for aimed in faults if _is_idle(aimed, plan)):
        cause = "it strikes nobody, or begins after the run has ended"
        setup.warn(f'The fault "{kind}" never acts: {cause}.')


def _warn_about_symmetry(plan: Plan, faults: list[Aimed[Fault]]) -> None:
    graph, rules, algorithm = plan.task.graph, plan.task.rules, plan.task.algorithm
    on_links = [(a.fault, a.struck) for a in faults if isinstance(a.fault, LinkFault)]
    for fault in (
        fault for fault, _ in on_links if hooks(fault).both_ways and (graph.reverse < 0).all()
    ):
        plan.setup.warn(f'No edge runs both ways, so both_ways does nothing for "{fault.kind}".')
    if not on_links or not graph.symmetric or (algorithm.pushed and rules.running_sums):
        return
    needs = {"symmetric weights", "doubly stochastic weights"} & set(hooks(algorithm).needs)
    # A method that only averages, and says how that weights the agents, is fair by symmetry alone.
    averages = not algorithm.pushed and writes(algorithm, "agent_weights")
    for fault, struck in on_links if needs or averages else ():
        if mend := hooks(fault).mend_for_symmetry(graph, rules, struck):
            plan.setup.warn(
                f'{algorithm.kind} relies on symmetric weights, and the fault "{fault.kind}" makes '
                f"them lopsided. To keep them symmetric, set {mend}."
            )


def _is_idle(aimed: Aimed[Fault], plan: Plan) -> bool:
    conditions = plan.conditions
    healthy = conditions.topology.healthy_round if len(conditions.faults) == 1 else NEVER
    too_late = aimed.start >= (conditions.rules.period or healthy) * conditions.rounds > 0
    aimless = len(aimed.struck) and not aimed.struck.any() and not aimed.fault.aimed_at_random
    return bool(aimless or too_late or not hooks(aimed.fault).acts_within(conditions.rounds))
