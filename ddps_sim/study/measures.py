"""From `report.measure` to what it means for one run, and its value in that run's trials."""

import math

from ddps_sim.core.columns import GRADIENT_NORM, GRADIENTS, HELD_OUT, OBJECTIVE_VALUE, STATIONARITY
from ddps_sim.core.errors import InputError, located
from ddps_sim.core.parts import choose, plain_word
from ddps_sim.planning.instance import Instance
from ddps_sim.results.statistics import median
from ddps_sim.results.trial_records import Trial
from ddps_sim.spec.measure import Measure, Metric, Metrics

TO_TOLERANCE = ("rounds-to-tolerance", "time-to-tolerance")
OF_ANY_RUN = ("consensus", "lost_mass", "time", "messages", "bytes", GRADIENTS)


def measure_of(instance: Instance, metrics: Metrics) -> Measure:
    shortfall = instance.target.shortfall
    if shortfall in metrics:
        raise InputError(f'the metric "{shortfall}" has the name of a column', "Rename it.")
    name = instance.keys.report.measure or shortfall
    if name not in metrics:
        with located(place="report.measure"):
            name = _built_in(name, instance, metrics)
    if name in TO_TOLERANCE:
        return Measure(name, shortfall)
    metric = metrics.get(name)
    is_higher_better = isinstance(metric, Metric) and metric.higher_is_better
    measure = Measure(name, name, is_higher_better or name == HELD_OUT["accuracy"])
    if instance.keys.stop_at_tolerance:
        require_a_tolerance(measure, instance)
    return measure


def require_a_tolerance(measure: Measure, instance: Instance) -> None:
    """The default is meant for an error. Almost any run would reach it as a score."""
    keys = instance.keys
    if measure.higher_is_better and "tolerance" not in keys.model_fields_set:
        cause = f"it is not set, so any {measure.column} from {keys.tolerance:g} would hold"
        mend = "Set it to the lowest value that is good enough."
        raise InputError(cause, mend, place="tolerance")


def _built_in(name: str, instance: Instance, metrics: Metrics) -> str:
    columns = ["residual", "gap"]
    if instance.target.optimum is None:
        columns = [STATIONARITY, OBJECTIVE_VALUE, GRADIENT_NORM]
    if name not in columns:  # which spares the usual measure the work of scoring
        scores = instance.objective.test_scores(instance.objective.start[0]) or {}
        if not scores and plain_word(name) in HELD_OUT.values():
            raise InputError("no rows are held out", 'Set problem.holdout, such as "20%".')
        columns += [HELD_OUT[key] for key, score in scores.items() if score is not None]
    try:
        return choose(name, [*columns, *TO_TOLERANCE, *OF_ANY_RUN, *metrics], "measure")
    except InputError as error:
        error.mend += " A metric of your own must be given from Python, in metrics."
        raise


def typical(measure: Measure, trials: list[Trial]) -> float:
    """The median of their last values, in which one that is not a number counts as the worst."""
    middle = median([measure.badness(trial.last(measure.name)) for trial in trials])
    if middle == math.inf:
        return math.nan
    return -middle if measure.higher_is_better else middle
