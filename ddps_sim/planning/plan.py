"""A run with every choice made, and all that can be said of it before it starts."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ddps_sim.algorithms.base import Algorithm
from ddps_sim.algorithms.setup import Setup
from ddps_sim.core.errors import InputError, located, suggest
from ddps_sim.core.limits import within_limit
from ddps_sim.core.protocol import Rules
from ddps_sim.core.units import for_age, show_duration, significant, write_duration
from ddps_sim.faults.aiming import NEVER, Aimed, aim, honest_agents
from ddps_sim.faults.base import AgentFault, Fault, PayloadFault
from ddps_sim.faults.measured import MeasuredLoss
from ddps_sim.planning.assumptions import broken_assumptions
from ddps_sim.planning.conditions import Conditions, Task, trial_key
from ddps_sim.planning.floor import Floor, predict_floor
from ddps_sim.planning.forecast import Forecast, forecast
from ddps_sim.planning.instance import Instance, build_instance
from ddps_sim.planning.pacing import choose_rules, longest_compute
from ddps_sim.scenario.runs import IDEAL, Entry, label
from ddps_sim.scenario.scenario import Scenario


@dataclass
class Plan:
    entry: Entry
    task: Task
    conditions: Conditions
    engine: str
    forecast: Forecast
    setup: Setup
    instance: Instance
    breaks: list[str] = field(default_factory=list)
    floor: Floor | None = None
    exceeded_limit: float | None = None  # the limit on ε, if ε is past it

    @property
    def epsilon(self) -> float | None:
        return getattr(self.task.algorithm, "epsilon", None)

    @property
    def epsilon_limit(self) -> float | None:
        has_one = self.task.algorithm.surplus_gain
        return self.setup.spectrum(self.forecast.staleness).limit if has_one else None

    def resolved(self) -> dict[str, Any]:
        """Its `[[run]]` table, with nothing left to choose."""
        rules, run, own = self.task.rules, self.entry.run, self.entry.world
        protocol = run.protocol.model_dump(exclude_none=True)
        protocol |= {"mode": rules.mode, "late": "use" if rules.use_late else "discard"}
        if rules.period:
            protocol["period"] = write_duration(rules.period / 1e9)
        if rules.retry:
            protocol |= {"retry": write_duration(rules.retry / 1e9), "retries": rules.retries}
        return {
            "name": self.entry.name,
            "faults": [fault.model_dump(exclude_none=True) for fault in run.faults],
            "protocol": protocol,
            "algorithm": self.task.algorithm.model_dump(exclude_none=True),
        } | ({"sweep": {path: [value] for path, value in own.items()}} if own else {})


def plan_runs(scenario: Scenario, engine: str) -> list[Plan]:
    """Each instance's ideal run comes before the runs that are measured against it."""
    entries, instances = list(scenario.entries), {IDEAL: build_instance(scenario, scenario.keys)}
    if instances[IDEAL].topology.loss is not None and len(entries) == 1:  # or it would go unused
        entries.append(replace(entries[0], name="measured loss"))
    many = scenario.keys.trials > 1 or any(entry.point for entry in entries)
    plans = []
    for entry in entries:
        try:
            if entry.ideal not in instances:
                instances[entry.ideal] = build_instance(scenario, entry.keys or scenario.keys)
                held = sum(each.objective.start.size for each in instances.values())
                within_limit(held, "numbers in the data", "Sweep fewer or smaller problems.")
            own_engine = engine if many or engine != "auto" else "simpy"
            plans.append(_plan(entry, instances[entry.ideal], own_engine))
        except InputError as error:
            if entry.world:
                error.cause += f" (with {label(entry.world)})"
            if not error.file and error.place.partition(".")[0] not in entry.inherits:
                error.place = ".".join(filter(None, [entry.place, error.place]))
            raise
    return plans


def _plan(entry: Entry, instance: Instance, engine: str) -> Plan:
    keys, topology, setup = instance.keys, instance.topology, instance.setup()
    first_trial, faults = trial_key(keys.seed, 0), _faults(entry, instance)
    aimed = aim(faults, Fault, topology.graph, first_trial)  # refuses an unknown link or agent
    honest_agents(faults, topology.graph, first_trial)

    # The size of a message is needed to pace and to forecast, and those to tune.
    draft = _tuned(entry.run.algorithm, instance.setup())
    task = Task(topology.graph, instance.objective, draft, Rules(), instance.optimum.smoothness)
    _check_values(faults, task.widths)
    size = task.message_bytes(entry.run.protocol.recovery == "running-sum")
    if not entry.is_ideal:
        setup.rules = choose_rules(entry.run.protocol, faults, topology, size, setup.choices)
    years = keys.rounds * (setup.rules.period or topology.healthy_round) / 3.15e16
    within_limit(years, "years of simulated time", "Use fewer or shorter rounds.")
    conditions = Conditions(topology, faults, setup.rules, keys.rounds, size)
    expected, task = forecast(conditions, first_trial), replace(task, rules=setup.rules)
    setup.staleness = expected.staleness
    if task.catches_up:
        setup.catch_up = longest_compute(topology, faults) / setup.rules.period
    task = replace(task, algorithm=_tuned(entry.run.algorithm, setup))

    plan = Plan(entry, task, conditions, _engine(engine, conditions), expected, setup, instance)
    plan.breaks = broken_assumptions(task, conditions, expected.late_share > 0.01)
    if keys.trials == 1 or not any(fault.aimed_at_random for fault in faults):
        plan.floor = predict_floor(task, conditions, instance.optimum, first_trial)
    _warn(plan, aimed)
    return plan


def _tuned(algorithm: Algorithm, setup: Setup) -> Algorithm:
    with located(place="algorithm"):
        algorithm = algorithm.model_copy(update=algorithm.automatic_keys(setup))
        algorithm.check_setup(setup)
    if algorithm.step.scale != "auto":
        return algorithm
    scale = significant(algorithm.automatic_step(setup))
    setup.chose(f"step scale {scale:g} (from the agents' objectives)")
    return algorithm.model_copy(update={"step": algorithm.step.model_copy(update={"scale": scale})})


def _faults(entry: Entry, instance: Instance) -> tuple[Fault, ...]:
    faults = []
    for number, fault in enumerate(entry.run.faults):
        with located(place=f"faults.{number}"):
            ready = fault.prepared(instance.folder, instance.notes)
            faults.append(ready.placed(instance.topology.graph))
    loss = instance.topology.loss
    if loss is not None and loss.any() and not entry.is_ideal:
        faults.append(MeasuredLoss(rates=loss.tolist()))
    return tuple(faults)


def _check_values(faults: tuple[Fault, ...], widths: dict[str, int]) -> None:
    for number, fault in enumerate(faults):
        for value in (fault.values or []) if isinstance(fault, PayloadFault) else []:
            if value not in widths:
                cause = f'this algorithm sends no "{value}"'
                raise InputError(cause, suggest(value, widths), place=f"faults.{number}.values")


def _engine(wanted: str, conditions: Conditions) -> str:
    in_the_way = _array_obstacle(conditions)
    if wanted == "array" and in_the_way:
        raise InputError(f"the array engine cannot run {in_the_way}", "Use --engine auto or simpy.")
    return "simpy" if wanted == "simpy" or in_the_way else "array"


def _array_obstacle(conditions: Conditions) -> str | None:
    if conditions.rules.mode == "async":
        return 'mode = "async"'
    if conditions.rules.retry is not None:
        return 'recovery = "retransmit"'
    for fault in conditions.faults:
        stops = isinstance(fault, AgentFault) and fault.silences
        if stops or not (fault.vectorised or isinstance(fault, PayloadFault)):
            return f'the fault "{fault.kind}"'
    return None


def _idle_faults(conditions: Conditions, faults: list[Aimed[Fault]]) -> Iterator[str]:
    """The kinds of the faults that will never act, which is seldom what was meant."""
    topology = conditions.topology
    round = conditions.rules.period or (
        topology.healthy_round if len(conditions.faults) == 1 else NEVER
    )
    for aimed in faults:
        too_late = aimed.start >= round * conditions.rounds > 0
        aimless = len(aimed.struck) and not aimed.struck.any() and not aimed.fault.aimed_at_random
        if aimless or too_late or not aimed.fault.acts_within(conditions.rounds):
            yield aimed.fault.kind


def _warn(plan: Plan, faults: list[Aimed[Fault]]) -> None:
    gain, expected = plan.task.algorithm.surplus_gain, plan.forecast
    if gain and gain != plan.setup.epsilon_chosen:
        spectrum = plan.setup.spectrum(expected.staleness)
        if spectrum.rate(gain) > 1 + 1e-12:
            plan.exceeded_limit = spectrum.limit
            plan.setup.warn(
                f"ε = {gain:g} is past the stability limit of {spectrum.limit:.3g}"
                f'{for_age(expected.staleness.mean)}. Lower it, or set epsilon = "auto".'
            )
    if expected.late_share > 0.5 and not plan.task.rules.use_late:
        key = "period" if plan.task.rules.mode == "slotted" else "timeout"
        plan.setup.warn(
            f"About {expected.late_share:.0%} of some links' messages will be late and discarded. "
            f'Raise {key} to {show_duration(expected.slowest_message)}, or set late = "use".'
        )
    stops = any(isinstance(a.fault, AgentFault) and a.fault.silences for a in faults)
    if plan.task.rules.evict is not None and not stops:
        plan.setup.warn("No fault stops an agent, so evict does nothing.")
    for kind in _idle_faults(plan.conditions, faults):
        plan.setup.warn(
            f'The fault "{kind}" never acts: it strikes nobody, or begins after the run has ended.'
        )
