"""Which runs stay in bounds. An axis follows those, and the others are marked where they leave."""

import numpy as np

from ddps_sim.report.charts.description import Array, Axis, Sign
from ddps_sim.results.records import RunRecord
from ddps_sim.results.trial_records import Trial

OUT_OF_BOUNDS = 100.0  # times as far off as at the start
FAR_ABOVE = 1e3  # a value that leaves an axis is drawn no further than this many heights above it
BLOWS_UP = "blows up"
SOME_BLOW_UP = "some trials blow up"
OFF_THE_SCALE = "off the scale"


def is_in_bounds(shortfall: Array | float) -> Array:
    """One that has overflowed is not."""
    return np.asarray(shortfall) <= OUT_OF_BOUNDS


def ends_in_bounds(ended: RunRecord | Trial) -> bool:
    """A model's slope stays small however far its agents fly apart, so that counts too."""
    return bool(is_in_bounds(ended.shortfall) and is_in_bounds(ended.consensus))


def why_it_leaves(run: RunRecord, only_some_trials: bool = False) -> str:
    """A run can also be far off with no instability, or pass a limit that the user set."""
    blown = [t for t in run.trials if t.verdict == "unstable" and not ends_in_bounds(t)]
    if only_some_trials:
        return SOME_BLOW_UP if blown else OFF_THE_SCALE
    return BLOWS_UP if blown and not ends_in_bounds(run) else OFF_THE_SCALE


def leaving(meaning: str, place: float, is_below: bool = False) -> Sign:
    return Sign("blows up" if meaning == BLOWS_UP else "strays", meaning, place, is_below=is_below)


def drawable(values: Array, axis: Axis, overflowed: Array | bool = False) -> Array:
    """With NaN for what the axis cannot show, and with nothing absurdly far above it."""
    ceiling = axis.high * FAR_ABOVE if axis.log else axis.high + FAR_ABOVE * (axis.high - axis.low)
    values = np.where(overflowed & ~np.isfinite(values), ceiling, np.minimum(values, ceiling))
    return np.where(values > (0 if axis.log else -np.inf), values, np.nan)


def where_it_leaves(values: Array, axis: Axis, downwards: bool = False) -> float | None:
    """The place among these values at which they last cross the top of the axis, or its bottom."""
    shares = 1 - axis.share(values) if downwards else axis.share(values)
    beyond = shares > 1
    if not beyond.any():
        return None
    exits = np.flatnonzero(beyond[1:] & ~beyond[:-1])
    if not len(exits):  # it only comes in from there, so it has left nothing
        return 0.0 if beyond.all() else None
    before, after = shares[exits[-1] : exits[-1] + 2]
    return float(exits[-1] + np.nan_to_num((1 - before) / (after - before), nan=1.0))
