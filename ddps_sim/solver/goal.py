"""What a monitor measures, and when."""

from dataclasses import dataclass, field

import numpy as np

from ddps_sim.problems.target import Target
from ddps_sim.spec.measure import Measure, Metrics

LOGARITHMIC_SAMPLES = 60
LINEAR_SAMPLES = 51
CLOSE_DOUBLINGS = 4  # the last ones of a run that is made for its verdict
SAMPLES_A_DOUBLING = 36
ALL_DOUBLINGS = 12  # the earlier ones have one sample each


@dataclass(frozen=True)
class Goal:
    """What to measure against, and what else to keep."""

    target: Target
    tolerance: float
    measure: Measure | None = None  # that the tolerance is for, if that is not the shortfall
    metrics: Metrics = field(default_factory=dict)
    iterates: bool = False
    each_agent: bool = False  # whether to keep the curves of the first trial's agents
    last_round: int | None = None  # if it is known to stop early
    for_verdict: bool = False
    only_the_end: bool = False

    @property
    def tolerated(self) -> Measure:
        return self.measure or Measure(self.target.shortfall, self.target.shortfall)

    @property
    def point(self) -> np.ndarray | None:
        """The distance from a fixed optimum is so cheap that it is taken in every round."""
        optimum = self.target.fixed_optimum
        return optimum.x if optimum else None

    def sampled_rounds(self, rounds: int) -> np.ndarray:
        if self.only_the_end:
            return np.array([rounds])
        if self.for_verdict:  # thick in the last few doublings, which a verdict goes by
            close = np.linspace(0, CLOSE_DOUBLINGS, CLOSE_DOUBLINGS * SAMPLES_A_DOUBLING + 1)
            halvings = np.concatenate([close, np.arange(CLOSE_DOUBLINGS + 1, ALL_DOUBLINGS)])
            return np.ceil(rounds / 2**halvings).astype(np.int64)
        logarithmic = np.geomspace(1, rounds, LOGARITHMIC_SAMPLES)
        linear = np.linspace(0, rounds, LINEAR_SAMPLES)
        tens = 10 ** np.arange(len(str(rounds)))
        every = np.concatenate([logarithmic, linear, tens, [self.last_round or 0]])
        return np.unique(every.round().astype(np.int64))
