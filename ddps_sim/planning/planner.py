"""Makes each run's choices. What runs have in common is worked out once."""

from dataclasses import replace

from ddps_sim.algorithms.base import Algorithm
from ddps_sim.algorithms.setup import Setup
from ddps_sim.core.errors import InputError, located, suggest
from ddps_sim.core.hooks import hooks
from ddps_sim.core.limits import within_limit
from ddps_sim.core.progress import Progress
from ddps_sim.core.protocol import Rules
from ddps_sim.core.units import significant
from ddps_sim.faults.aiming import aim, honest_agents
from ddps_sim.faults.base import Fault
from ddps_sim.faults.collection import Faults
from ddps_sim.faults.measured import MeasuredLoss
from ddps_sim.planning.instance import Instance, build_instance
from ddps_sim.planning.plan import Plan, setup_for
from ddps_sim.planning.protocol_rules import choose_rules, refuse_what_silence_would_change
from ddps_sim.planning.stability import Stability, stability_of
from ddps_sim.planning.step import choose_step
from ddps_sim.planning.warnings import warnings_about
from ddps_sim.scenario.runs import Entry, label
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.memory import check_memory
from ddps_sim.spec.task import Task

MANY_LINKS = 500  # from which a plain scenario goes to the array engine
MANY_MESSAGES = 250_000  # and so does one with this many, which take SimPy about a second
NANOSECONDS_A_YEAR = 3.15e16


class Planner:
    """Turns the runs of a scenario into plans."""

    def __init__(self, scenario: Scenario, engine: str, progress: Progress) -> None:
        self._scenario = scenario
        self._engine = engine
        self._progress = progress
        self._instances: dict[str, Instance] = {}

    def plan_all(self) -> list[Plan]:
        """Each instance's ideal run comes before the runs that are measured against it."""
        entries = list(self._scenario.entries)
        ideal = entries[0]
        has_measured_loss = self._instance(ideal).topology.loss is not None
        if has_measured_loss and len(entries) == 1:  # or it would go unused
            entries.append(replace(ideal, name="measured loss", table={}))
        many = self._scenario.keys.trials > 1 or any(entry.point for entry in entries)
        plans = [self.plan(entry, many) for entry in entries]
        if len({plan.instance.target.shortfall for plan in plans}) > 1:
            cause = "some runs have an optimum and some have none, so they cannot be compared"
            raise InputError(cause, "Set problem.convex = false for all of them.")
        return plans

    def plan(self, entry: Entry, many: bool) -> Plan:
        """If it is one of `many` trials or runs, speed counts for more in choosing its engine."""
        try:
            instance = self._instance(entry)
            self._progress.stage("Choosing ε, steps and periods")
            return self._plan(entry, instance, many)
        except InputError as error:
            if entry.world:
                error.cause += f" (with {label(entry.world)})"
            table = error.place.partition(".")[0]
            if not error.file and table not in entry.inherits:
                error.place = ".".join(filter(None, [entry.place, error.place]))
            raise

    def _instance(self, entry: Entry) -> Instance:
        if entry.ideal_name not in self._instances:
            keys = entry.keys or self._scenario.keys
            self._instances[entry.ideal_name] = build_instance(self._scenario, keys, self._progress)
            held = sum(each.objective.start.size for each in self._instances.values())
            within_limit(held, "numbers in the data", "Sweep fewer or smaller problems.")
        return self._instances[entry.ideal_name]

    def _plan(self, entry: Entry, instance: Instance, many: bool) -> Plan:
        graph = instance.topology.graph
        faults = _prepared_faults(entry, instance)
        # This refuses an unknown link or agent.
        aimed = aim(faults, Fault, graph, instance.first_trial_key)
        honest_agents(faults, graph, instance.first_trial_key)  # refuses a run in which all lie

        # The protocol depends on the size of a message, and the algorithm's keys on the protocol.
        # So the keys are first chosen for a perfect network, which gives that size.
        rounds = entry.run.rounds or instance.keys.rounds
        asked = entry.run.algorithm
        with located(place="algorithm.step"):
            asked = asked.model_copy(update={"step": asked.step.for_a_run_of(rounds)})
        perfect = _on_a_perfect_network(asked, instance)
        _check_payload_names(faults, perfect)
        choices: list[str] = []
        conditions = _conditions(entry, instance, faults, perfect, rounds, choices)

        task = replace(perfect, rules=conditions.rules)
        setup = setup_for(stability_of(instance, task, conditions), task.catches_up)
        task = replace(task, algorithm=_with_automatic_keys(asked, setup))
        choices += setup.choices
        if asked.step.scale == "auto":
            scale, reason = choose_step(instance, perfect, task, conditions, setup.catch_up)
            task = task.with_step(scale)
            choices.append(reason)

        engine = self._choose_engine(conditions, many, choices)
        plan = Plan(
            entry, instance, task, conditions, engine, instance.keys.trials, choices=choices
        )
        check_memory(plan.memory)
        plan.warnings = [*setup.warnings, *warnings_about(plan, aimed)]
        return plan

    def _choose_engine(self, conditions: Conditions, many: bool, choices: list[str]) -> str:
        if self._engine == "array" and conditions.array_obstacle:
            cause = f"the array engine cannot run {conditions.array_obstacle}"
            raise InputError(cause, "Use --engine auto or simpy.")
        if self._engine != "auto":
            return self._engine
        if not conditions.suits_arrays:
            return "simpy"
        if many:
            return "array"
        if conditions.topology.graph.links >= MANY_LINKS:
            choices.append("The array engine is used, because the network is large.")
            return "array"
        if conditions.topology.graph.links * conditions.rounds >= MANY_MESSAGES:
            choices.append("The array engine is used, because the run is long.")
            return "array"
        return "simpy"


def _prepared_faults(entry: Entry, instance: Instance) -> Faults:
    """The run's own come first, and then the loss that was measured on the network."""
    faults = []
    for number, fault in enumerate(entry.run.faults):
        with located(place=f"faults.{number}"):
            with_files = fault.prepared(instance.folder, instance.notes)
            faults.append(hooks(with_files).placed(instance.topology.graph))
    loss = instance.topology.loss
    if loss is not None and loss.any() and not entry.is_ideal:
        faults.append(MeasuredLoss(rates=loss.tolist()))
    return Faults(faults)


def _on_a_perfect_network(asked: Algorithm, instance: Instance) -> Task:
    stability = Stability(instance, instance.perfect_network, hooks(asked).send_every, task=None)
    algorithm = _with_automatic_keys(asked, setup_for(stability, catches_up=False))
    return Task(instance.topology.graph, instance.objective, algorithm, Rules())


def _with_automatic_keys(asked: Algorithm, setup: Setup) -> Algorithm:
    """An automatic step gets the size that the algorithm's formula gives."""
    with located(place="algorithm"):
        algorithm = asked.model_copy(update=hooks(asked).automatic_keys(setup))
        hooks(algorithm).check_setup(setup)
    if algorithm.step.scale != "auto":
        return algorithm
    first_step = hooks(algorithm).automatic_step(setup)
    scale = significant(first_step * algorithm.step.scale_for_a_first_step_of_one)
    return hooks(algorithm).with_step(scale)


def _conditions(
    entry: Entry, instance: Instance, faults: Faults, task: Task, rounds: int, choices: list[str]
) -> Conditions:
    protocol = entry.run.protocol
    size = task.message_bytes(running_sums=protocol.recovery == "running-sum")
    rules = Rules()
    if not entry.is_ideal:
        rules = choose_rules(protocol, faults, instance.topology, size, choices)
    if task.falls_silent:
        refuse_what_silence_would_change(rules, faults)
    conditions = Conditions(
        instance.topology, faults, rules, rounds, size, own_rounds=entry.run.rounds
    )
    years = conditions.rounds * conditions.round_length / NANOSECONDS_A_YEAR
    within_limit(years, "years of simulated time", "Use fewer or shorter rounds.")
    return conditions


def _check_payload_names(faults: Faults, task: Task) -> None:
    sent = task.widths
    for number, fault in enumerate(faults):
        names = fault.values if faults.on_payloads.has(fault) else None
        for name in names or []:
            if name not in sent:
                cause = f'this algorithm sends no "{name}"'
                raise InputError(cause, suggest(name, sent), place=f"faults.{number}.values")
