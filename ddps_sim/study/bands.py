"""The histories of a run's trials as one curve for each column."""

from typing import Any

import numpy as np

from ddps_sim.results.records import FIELDS_OF_CURVES, Band, Curves, Rate
from ddps_sim.results.saved import history_columns
from ddps_sim.results.statistics import band
from ddps_sim.results.trial_records import History

FITTED_POINTS = 20  # a run needs as many rounds to have a slope


def curves_of(histories: list[History]) -> Curves:
    """A trial that stalled or stopped stays in, at its last values."""
    rounds = max((history.round for history in histories), key=lambda own: own[-1])
    latest = [np.searchsorted(history.round, rounds, side="right") - 1 for history in histories]

    def band_of(column: str) -> Band:
        values = [getattr(history, column) for history in histories]
        return band(list(map(np.take, values, latest)))

    columns = history_columns([histories])
    bands: dict[str, Any] = {
        field: band_of(column) for column, field in FIELDS_OF_CURVES.items() if column in columns
    }
    if others := [column for column in columns if column not in ("round", *FIELDS_OF_CURVES)]:
        bands["others"] = {column: band_of(column) for column in others}
    return Curves(round=rounds, **bands)


def rate_of(curves: Curves) -> Rate:
    """The best gap so far, and the power of k that it goes as over the last tenfold of rounds."""
    rounds = np.array(curves.round[1:])
    best = np.minimum.accumulate(np.array(curves.gap.median[1:]))
    slope = None
    if curves.round[-1] >= FITTED_POINTS and np.isfinite(best).all() and best[-1] > 0:
        points = np.log(np.geomspace(rounds[-1] / 10, rounds[-1], FITTED_POINTS))
        gaps = np.interp(points, np.log(rounds), np.log(best))
        slope = float(np.polyfit(points, gaps, 1)[0])
    return Rate(best_gap=best.tolist(), slope=slope)
