"""Makes each run's choices. What runs have in common is worked out once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ddps_sim.algorithms.base import Algorithm
from ddps_sim.algorithms.setup import Setup, StableRange
from ddps_sim.core.errors import InputError, located, suggest
from ddps_sim.core.hooks import hooks, is_built_in
from ddps_sim.core.limits import within_limit
from ddps_sim.core.progress import Progress
from ddps_sim.core.protocol import Rules
from ddps_sim.core.randomness import Key, trial_key
from ddps_sim.core.units import significant
from ddps_sim.faults.aiming import aim, honest_agents
from ddps_sim.faults.base import Fault, PayloadFault
from ddps_sim.faults.measured import MeasuredLoss
from ddps_sim.planning.forecast import forecast, in_the_long_run
from ddps_sim.planning.instance import Instance, build_instance
from ddps_sim.planning.plan import Plan
from ddps_sim.planning.protocol_rules import (
    choose_rules,
    longest_compute,
    refuse_what_silence_would_change,
)
from ddps_sim.planning.warnings import warn
from ddps_sim.problems.optimum import Optimum
from ddps_sim.problems.pace import longest_step
from ddps_sim.scenario.runs import Entry, label
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.cost_model import check_memory
from ddps_sim.spec.task import Task

LARGE = 500  # links, from which a plain scenario goes to the array engine


class Pilots(NamedTuple):
    """Short runs. They need the solver, which comes after planning, so they are handed in."""

    stable_range: Callable[[Task, Conditions, Key], StableRange | None]
    better_step: Callable[[Task, Conditions, Optimum, Key, float], float]


class Planner:
    def __init__(self, scenario: Scenario, engine: str, pilots: Pilots, progress: Progress) -> None:
        self._scenario = scenario
        self._engine = engine
        self._pilots = pilots
        self._progress = progress
        self._instances: dict[str, Instance] = {}

    def plan_all(self) -> list[Plan]:
        """Each instance's ideal run comes before the runs that are measured against it."""
        entries = list(self._scenario.entries)
        if self._instance(entries[0]).topology.loss is not None and len(entries) == 1:
            entries.append(
                replace(entries[0], name="measured loss", table={})
            )  # or it would go unused
        many = self._scenario.keys.trials > 1 or any(entry.point for entry in entries)
        return [self.plan(entry, many) for entry in entries]

    def plan(self, entry: Entry, many: bool) -> Plan:
        try:
            instance = self._instance(entry)
            self._progress.stage("Choosing ε, steps and periods")
            return self._plan(entry, instance, many)
        except InputError as error:
            if entry.world:
                error.cause += f" (with {label(entry.world)})"
            if not error.file and error.place.partition(".")[0] not in entry.inherits:
                error.place = ".".join(filter(None, [entry.place, error.place]))
            raise

    def _instance(self, entry: Entry) -> Instance:
        if entry.ideal not in self._instances:
            keys = entry.keys or self._scenario.keys
            self._instances[entry.ideal] = build_instance(self._scenario, keys, self._progress)
            held = sum(each.objective.start.size for each in self._instances.values())
            within_limit(held, "numbers in the data", "Sweep fewer or smaller problems.")
        return self._instances[entry.ideal]

    def _plan(self, entry: Entry, instance: Instance, many: bool) -> Plan:
        keys, topology, setup, run = instance.keys, instance.topology, instance.setup(), entry.run
        trial, faults = trial_key(keys.seed, 0), _faults(entry, instance)
        aimed = aim(faults, Fault, topology.graph, trial)  # refuses an unknown link or agent
        honest_agents(faults, topology.graph, trial)

        # The size of a message is needed to pace and to forecast, and those to tune.
        draft = _tuned(run.algorithm, instance.setup())
        task = Task(topology.graph, instance.objective, draft, Rules(), instance.optimum.smoothness)
        _check_values(faults, task.widths)
        size = task.message_bytes(run.protocol.recovery == "running-sum")
        if not entry.is_ideal:
            setup.rules = choose_rules(run.protocol, faults, topology, size, setup.choices)
        if task.falls_silent:
            refuse_what_silence_would_change(setup.rules, faults)
        years = keys.rounds * (setup.rules.period or topology.healthy_round) / 3.15e16
        within_limit(years, "years of simulated time", "Use fewer or shorter rounds.")
        conditions = Conditions(topology, faults, setup.rules, keys.rounds, size)
        task, timeline = replace(task, rules=setup.rules), (faults, setup.rules, size)
        expected = instance.once(lambda: forecast(conditions, trial), "forecast", *timeline)
        setup.staleness, setup.erratic = expected.staleness, expected.erratic
        if hooks(draft).gain_key and (expected.staleness.mean_extra_lag or expected.erratic):
            pilot = partial(self._pilots.stable_range, task, in_the_long_run(conditions), trial)
            setup.pilot = lambda: instance.once(
                pilot, draft.kind, hooks(draft).send_every, *timeline
            )
        if task.catches_up:
            setup.catch_up = longest_compute(topology, faults) / setup.rules.period
        tuned = replace(task, algorithm=_tuned(run.algorithm, setup))
        if run.algorithm.step.scale == "auto":
            scale = self._step(replace(task, algorithm=draft), tuned, conditions, instance, setup)
            tuned = replace(tuned, algorithm=hooks(tuned.algorithm).with_step(scale))

        engine = self._choose_engine(conditions, many, setup)
        plan = Plan(entry, instance, tuned, conditions, setup, expected, engine, keys.trials)
        check_memory(plan.memory)
        warn(plan, aimed)
        return plan

    def _step(
        self, draft: Task, task: Task, conditions: Conditions, instance: Instance, setup: Setup
    ) -> float:
        """Start from the formula, and move only if a pilot of the real method does clearly better.

        `draft` has the formula's keys for a perfect network. A run keeps the step that suits that,
        unless its own faults need a shorter one.
        """
        trial, steady = trial_key(instance.keys.seed, 0), instance.topology.steady

        def piloted(task: Task, conditions: Conditions, preferred: float) -> float:
            work = partial(
                self._pilots.better_step, task, conditions, instance.optimum, trial, preferred
            )
            facts = task.algorithm.kind, task.algorithm, conditions.faults, conditions.rules
            return instance.once(work, "step", *facts)

        perfect = Conditions(steady, (), Rules(), conditions.rounds)
        usual = formula = float(draft.algorithm.step.scale)
        tunable = is_built_in(type(draft.algorithm)) or not hooks(draft.algorithm).has_own_step
        if tunable and not _is_enough(draft.algorithm, instance.setup()):
            usual = piloted(replace(draft, rules=Rules()), perfect, formula)
        scale, own = usual, float(task.algorithm.step.scale)
        if own != usual and (conditions.faults or not conditions.rules.waits_for_all):
            scale = piloted(task, in_the_long_run(conditions), usual) if tunable else own
        reason = (
            "worked out from the problem" if scale == formula else "the best in a short test run"
        )
        words = f"The first step has size {scale:g}, {reason}."
        if scale != usual:
            words = f"The first step has size {scale:g}, since the {usual:g} of a perfect network "
            words += "may not be safe under these faults."
            if setup.catch_up > 2:
                words += f" A slow agent adds up the steps of {setup.catch_up:.0f} rounds at once."
        setup.chose(words)
        return scale

    def _choose_engine(self, conditions: Conditions, many: bool, setup: Setup) -> str:
        if self._engine == "array" and (obstacle := conditions.array_obstacle):
            raise InputError(
                f"the array engine cannot run {obstacle}", "Use --engine auto or simpy."
            )
        if self._engine != "auto" or not conditions.suits_arrays:
            return "array" if self._engine == "array" else "simpy"
        if large := not many and conditions.topology.graph.links >= LARGE:
            setup.chose("The array engine is used, because the network is large.")
        return "array" if many or large else "simpy"


def _tuned(algorithm: Algorithm, setup: Setup) -> Algorithm:
    setup.send_every = hooks(algorithm).send_every
    with located(place="algorithm"):
        algorithm = algorithm.model_copy(update=hooks(algorithm).automatic_keys(setup))
        hooks(algorithm).check_setup(setup)
    if algorithm.step.scale != "auto":
        return algorithm
    return hooks(algorithm).with_step(significant(hooks(algorithm).automatic_step(setup)))


def _is_enough(algorithm: Algorithm, setup: Setup) -> bool:
    """Whether the formula followed plain descent all the way, so that a pilot adds little."""
    plain = algorithm.step.power == 0.5 and not algorithm.tracks_gradient
    in_time = (
        setup.sufficient_step() < longest_step(setup.objective, setup.optimum) if plain else False
    )
    return in_time and algorithm.step.scale == significant(setup.sufficient_step())


def _faults(entry: Entry, instance: Instance) -> tuple[Fault, ...]:
    faults = []
    for number, fault in enumerate(entry.run.faults):
        with located(place=f"faults.{number}"):
            ready = fault.prepared(instance.folder, instance.notes)
            faults.append(hooks(ready).placed(instance.topology.graph))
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
