"""The scale of the curve beside a replay."""

from typing import Any

import numpy as np

from ddps_sim.report.charts import axes, bounds
from ddps_sim.results.replay_records import Frames


def replay_scale(frames: Frames, reference: Any, floor: float | None) -> dict[str, Any]:
    """Its axis, and the round in which the curve leaves that, if it does."""
    own = np.array(frames.stationarity or frames.residual, dtype=float)
    in_bounds = bounds.is_in_bounds(own)
    followed = own[in_bounds] if in_bounds[-1] else own[own <= own[0]]
    others = np.array([*reference, *(frames.survivors or []), floor], dtype=float)
    values = [1, followed, others[bounds.is_in_bounds(others)]]
    axis = axes.fitted("", values, log=True, headroom=not in_bounds.all())
    place = bounds.where_it_leaves(bounds.drawable(own, axis, overflowed=True), axis)
    if place is None:
        return {"axis": axis}
    return {"axis": axis, "leaves": float(np.interp(place, np.arange(len(own)), frames.round))}
