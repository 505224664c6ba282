"""A run with every choice made, and all that can be said of it before it starts."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ddps_sim.algorithms.ddps import DDPS
from ddps_sim.analysis.assumptions import broken_assumptions
from ddps_sim.analysis.floor import Floor, predict_floor
from ddps_sim.analysis.forecast import Forecast, forecast
from ddps_sim.analysis.spectrum import Staleness
from ddps_sim.errors import InputError, located, suggest
from ddps_sim.faults.aiming import NEVER, Aimed, aim, honest_agents
from ddps_sim.faults.base import Fault, PayloadFault
from ddps_sim.faults.losses import Drop, MeasuredLoss
from ddps_sim.limits import within_limit
from ddps_sim.network.array_engine import obstacle
from ddps_sim.network.conditions import Conditions, trial_key
from ddps_sim.protocol import Rules
from ddps_sim.scenario.runs import IDEAL, Entry
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.solver.solver import Task
from ddps_sim.study.pacing import choose_rules, longest_compute
from ddps_sim.study.setting import Setting
from ddps_sim.study.tuning import matching_ridge, tune
from ddps_sim.units import for_age, show_duration, write_duration


@dataclass
class Plan:
    entry: Entry
    task: Task
    conditions: Conditions
    engine: str
    forecast: Forecast
    choices: list[str]
    warnings: list[str] = field(default_factory=list)
    breaks: list[str] = field(default_factory=list)
    floor: Floor | None = None
    exceeded_limit: float | None = None  # the limit on ε, if ε is past it
    other_optimum: bool = False  # an unconstrained method was given a different problem

    @property
    def epsilon(self) -> float | None:
        return getattr(self.task.algorithm, "epsilon", None)

    def resolved(self) -> dict[str, Any]:
        """Its `[[run]]` table, with nothing left to choose."""
        rules, run = self.task.rules, self.entry.run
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
        }


def plan_runs(scenario: Scenario, setting: Setting, engine: str) -> list[Plan]:
    entries = scenario.entries
    if setting.network.loss is not None and len(entries) == 1:  # else the loss would go unused
        entries = [*entries, replace(entries[0], name="measured loss")]
    many = setting.keys.trials > 1 or any(entry.point for entry in entries)
    plans = []
    for entry in entries:
        try:
            plans.append(_plan(entry, setting, engine if many or engine != "auto" else "simpy"))
        except InputError as error:
            if not error.file and error.place.partition(".")[0] not in entry.inherits:
                error.place = ".".join(filter(None, [entry.place, error.place]))
            raise
    return plans


def _plan(entry: Entry, setting: Setting, engine: str) -> Plan:
    keys, network, choices = setting.keys, setting.network, list[str]()
    first_trial = trial_key(keys.seed, 0)
    faults = _faults(entry, setting)
    aimed = aim(faults, Fault, network.graph, first_trial)  # refuses an unknown link or agent
    honest_agents(aim(faults, PayloadFault, network.graph, first_trial), network.graph)

    # The size of a message is needed to pace and to forecast, and those to tune.
    draft = tune(entry.run.algorithm, setting, Staleness(), 1, [])
    task = Task(network.graph, setting.objective, draft, Rules())
    widths = task.widths()
    _check_values(faults, widths)
    size, rules = 8 * sum(widths.values()), Rules()
    if entry.name != IDEAL:
        rules = choose_rules(entry.run.protocol, faults, network, size, choices)
    years = keys.rounds * (rules.period or network.healthy_round) / 3.15e16
    within_limit(years, "years of simulated time", "Use fewer or shorter rounds.")
    conditions = Conditions(network, faults, rules, keys.rounds, size)
    expected = forecast(conditions, first_trial)
    task = replace(task, rules=rules)
    catch_up = longest_compute(network, faults) / rules.period if task.catches_up else 1
    algorithm = tune(entry.run.algorithm, setting, expected.staleness, catch_up, choices)
    task = replace(task, algorithm=algorithm)

    plan = Plan(entry, task, conditions, _engine(engine, conditions), expected, choices)
    plan.breaks = broken_assumptions(task, conditions, expected.late_share > 0.01)
    if keys.trials == 1 or not any(fault.aimed_at_random for fault in faults):
        plan.floor = predict_floor(task, conditions, setting.optimum, first_trial)
    _warn(plan, setting, aimed)
    return plan


def _faults(entry: Entry, setting: Setting) -> tuple[Fault, ...]:
    faults = []
    for number, fault in enumerate(entry.run.faults):
        with located(place=f"faults.{number}"):
            faults.append(fault.prepared(setting.folder, setting.notes))
    loss = setting.network.loss
    if loss is not None and loss.any() and entry.name != IDEAL:
        faults.append(MeasuredLoss(rates=loss.tolist()))
    return tuple(faults)


def _check_values(faults: tuple[Fault, ...], widths: dict[str, int]) -> None:
    for number, fault in enumerate(faults):
        for value in (fault.values or []) if isinstance(fault, PayloadFault) else []:
            if value not in widths:
                cause = f'this algorithm sends no "{value}"'
                raise InputError(cause, suggest(value, widths), place=f"faults.{number}.values")


def _engine(wanted: str, conditions: Conditions) -> str:
    in_the_way = obstacle(conditions)
    if wanted == "array" and in_the_way:
        raise InputError(f"the array engine cannot run {in_the_way}", "Use --engine auto or simpy.")
    return "simpy" if wanted == "simpy" or in_the_way else "array"


def _idle_faults(conditions: Conditions, faults: list[Aimed[Fault]]) -> Iterator[str]:
    """The kinds of the faults that will never act, which is seldom what was meant."""
    network = conditions.network
    round = conditions.rules.period or (
        network.healthy_round if len(conditions.faults) == 1 else NEVER
    )
    for aimed in faults:
        scripted = min(aimed.fault.rounds, default=NEVER) if isinstance(aimed.fault, Drop) else 0
        aimless = len(aimed.struck) and not aimed.struck.any() and not aimed.fault.aimed_at_random
        if aimless or aimed.start >= round * conditions.rounds > 0 or scripted > conditions.rounds:
            yield aimed.fault.kind


def _warn(plan: Plan, setting: Setting, faults: list[Aimed[Fault]]) -> None:
    algorithm, expected = plan.task.algorithm, plan.forecast
    if isinstance(algorithm, DDPS) and vars(plan.entry.run.algorithm)["epsilon"] != "auto":
        spectrum = setting.spectrum(expected.staleness)
        if spectrum.rate(float(algorithm.epsilon)) > 1 + 1e-12:
            plan.exceeded_limit = spectrum.limit
            plan.warnings.append(
                f"ε = {algorithm.epsilon:g} is past the stability limit of {spectrum.limit:.3g}"
                + for_age(expected.staleness.mean)
                + '. Lower it, or set epsilon = "auto".'
            )
    if (ridge := getattr(algorithm, "regularization", None)) is not None:
        matching = matching_ridge(setting)
        plan.other_optimum = matching is None or abs(ridge - matching) > 1e-3 * matching
        if plan.other_optimum:
            mend = "Use a ball." if matching is None else f"λ = {matching:.6g} would."
            plan.warnings.append(
                f"{algorithm.kind} has no projection, and λ = {ridge:g} does not give the "
                f"constrained optimum. {mend}"
            )
    if expected.late_share > 0.5 and not plan.task.rules.use_late:
        key = "period" if plan.task.rules.mode == "slotted" else "timeout"
        plan.warnings.append(
            f"About {expected.late_share:.0%} of some links' messages will be late and discarded. "
            f'Raise {key} to {show_duration(expected.slowest_message)}, or set late = "use".'
        )
    for kind in _idle_faults(plan.conditions, faults):
        plan.warnings.append(
            f'The fault "{kind}" never acts: it strikes nobody, or begins after the run has ended.'
        )
