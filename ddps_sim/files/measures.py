"""Columns of measured latency and loss, under their usual names."""

import re

import numpy as np

from ddps_sim.errors import InputError
from ddps_sim.files.tables import Cells, plain_name
from ddps_sim.units import LONGEST_DURATION, SECONDS, time_unit

ONE_WAY = {"latency", "delay", "owd", "one way", "one way delay", "one way latency"}
ROUND_TRIP = {"rtt", "round trip", "round trip time", "roundtrip", "ping", "rtt latency"}
LOSS = {"loss", "lost", "packet loss", "plr", "per", "drop", "dropped"}
DELIVERY = {"pdr", "prr", "delivery", "packet delivery", "delivered", "received", "success"}
_PERCENT = {"%", "pct", "percent", "percentage"}
_FILLERS = {"mean", "avg", "average", "median", "rate", "ratio", "probability", "prob", "in"}
_FAILED = {"timeout", "timed out", "lost", "loss", "*", "inf"}
_TRUTHS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def _words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)  # latencyMs
    return [time_unit(word) for word in plain_name(spaced).split()]


def find_column(header: list[str] | None, names: set[str]) -> int | None:
    """The column with one of these names, whatever unit or 'mean' goes with it."""
    for column, heading in enumerate(header or []):
        words = [
            w for w in _words(heading) if w not in {"ns", "us", "ms", "s", *_PERCENT, *_FILLERS}
        ]
        if " ".join(words) in names:
            return column
    return None


def seconds(cells: Cells, column: int, unit: str | None, key: str) -> np.ndarray:
    """A column of times, NaN where there is none. A cell's unit beats the header's or `unit`."""
    heading = _words(cells.header[column]) if cells.header else []
    unit = next((word for word in heading if word in ("ns", "us", "ms", "s")), unit)
    times = np.full(len(cells.rows), np.nan)
    for number, row in enumerate(cells.rows):
        if row[column].casefold() in _FAILED:
            continue
        match = re.fullmatch(r"(.*\d)\s*([nuµμm]?s)", row[column], re.I)
        cell, own_unit = (match[1], time_unit(match[2])) if match else (row[column], unit)
        value = cells.number(cell, number, column)
        if own_unit is None:
            raise InputError(
                "the times have no unit",
                f'Set {key} = "ms" (or "s", "us"), or put the unit in the header.',
                place=cells.title(column),
            )
        times[number] = value * SECONDS[own_unit]
        if times[number] < 0 or times[number] > LONGEST_DURATION:
            place = cells.place(number, column)
            raise InputError(f"{cell} is not a usable time", "Mend or empty the cell.", place=place)
    return times


def one_way_times(cells: Cells, unit: str | None, key: str) -> tuple[np.ndarray, str] | None:
    """The one-way latencies and how they were got, if there is a column for them."""
    for names, divisor, how in ((ONE_WAY, 1, "as it is"), (ROUND_TRIP, 2, "halved")):
        if (column := find_column(cells.header, names)) is not None:
            return seconds(cells, column, unit, key) / divisor, f"{cells.title(column)}, {how}"
    return None


def loss_rates(cells: Cells) -> tuple[np.ndarray, str] | None:
    """The loss rates and their column, if there is a column of loss or of delivery."""
    loss, delivery = find_column(cells.header, LOSS), find_column(cells.header, DELIVERY)
    column = delivery if loss is None else loss
    if column is None or cells.header is None:
        return None
    in_percent = bool(_PERCENT & set(_words(cells.header[column])))
    rates = np.empty(len(cells.rows))
    for number, row in enumerate(cells.rows):
        cell = _TRUTHS.get(row[column].casefold(), row[column])
        value = cells.number(cell.removesuffix("%").strip(), number, column)
        rates[number] = value / 100 if in_percent or cell.endswith("%") else value
        if rates[number] < 0 or rates[number] > 1:
            raise InputError(
                f"{cell} is not a rate between 0 and 1",
                f'If these are percentages, name the column "{cells.header[column]} %".',
                place=cells.place(number, column),
            )
    return (1 - rates if loss is None else rates), cells.title(column)
