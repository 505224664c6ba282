"""Columns of measured latency and loss, under their usual names."""

import re
from dataclasses import dataclass

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.units import LONGEST_DURATION, SECONDS, time_unit
from ddps_sim.files.tables import Cells, plain_name

ONE_WAY = {"latency", "delay", "owd", "one way"}
ROUND_TRIP = {"rtt", "round trip", "roundtrip", "ping"}
LOSS = {"loss", "lost", "plr", "per", "drop", "dropped"}
DELIVERY = {"pdr", "prr", "delivery", "delivered", "received", "success"}
COUNTS = {"lost", "dropped", "delivered", "received"}  # of those sent, if a column says how many
SENT = {"sent", "transmitted"}

_UNITS = ("ns", "us", "ms", "s")
_PERCENT = {"%", "pct", "percent", "percentage"}
_FILLERS = {"mean", "avg", "average", "median", "rate", "ratio", "probability", "prob", "in", "id"}
_ONLY_ALONE = {"per", "ping", "drop", "to", "from", "tx", "rx", "u", "v", "success"}
# A heading with one of these is about the measure, and is not it.
_ASIDES = {
    "min",
    "max",
    "std",
    "stddev",
    "sd",
    "dev",
    "mdev",
    "var",
    "jitter",
    "path",
    "db",
    "port",
}
_FAILED = {"timeout", "timed out", "timedout", "lost", "loss", "*", "inf"}
_TRUTHS = {"yes": "1", "no": "0"}


@dataclass(frozen=True)
class Measure:
    values: np.ndarray  # one a row, NaN where there is none
    columns: list[int]
    source: str  # for the report


def _words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[mu]s$)", " ", heading)  # RTTms
    return [time_unit(word) for word in plain_name(spaced).split()]


def find_column(header: list[str] | None, names: set[str]) -> int | None:
    """The column with one of these names, beside a unit or 'mean', or else among other words."""
    headings = [
        " ".join(word for word in _words(heading) if word not in {*_UNITS, *_PERCENT, *_FILLERS})
        for heading in header or []
    ]
    exact = [column for column, heading in enumerate(headings) if heading in names]
    loose = [
        column
        for column, heading in enumerate(headings)
        if not _ASIDES & set(heading.split())
        and any(f" {name} " in f" {heading} " for name in names - _ONLY_ALONE)
    ]
    return next(iter(exact + loose), None)


def one_way_times(cells: Cells, unit: str | None, key: str) -> Measure | None:
    """In seconds. `key` is the scenario key that can give the unit."""
    trip, single = (find_column(cells.header, names) for names in (ROUND_TRIP, ONE_WAY))
    column = trip if single is None else single
    if column is None:
        return None
    times, title = _seconds(cells, column, unit, key), cells.title(column)
    if column == trip:
        return Measure(times / 2, [column], f"{title}, halved")
    return Measure(times, [column], title)


def _seconds(cells: Cells, column: int, unit: str | None, key: str) -> np.ndarray:
    """A cell's own unit beats the header's, and that beats the scenario's."""
    heading = _words(cells.header[column]) if cells.header else []
    unit = next((word for word in heading if word in _UNITS), unit)
    times = np.full(len(cells.rows), np.nan)
    for number, row in enumerate(cells.rows):
        if row[column].casefold() in _FAILED:
            continue
        match = re.fullmatch(r"(.*\d)\s*([nuµμm]?s)", row[column], re.I)
        cell, own_unit = (match[1], time_unit(match[2])) if match else (row[column], unit)
        if np.isnan(value := cells.number(cell, number, column)):
            continue
        if own_unit is None:
            raise InputError(
                "the times have no unit",
                f'Set {key} = "ms" (or "s", "us"), or put the unit in the header.',
                place=cells.title(column),
            )
        times[number] = value * SECONDS[own_unit]
        if not 0 <= times[number] <= LONGEST_DURATION:
            place = cells.place(number, column)
            raise InputError(f"{cell} is not a usable time", "Mend or empty the cell.", place=place)
    return times


def loss_rates(cells: Cells, times: Measure | None) -> Measure | None:
    """From a column of loss or of delivery, or else from the rows that say that they timed out."""
    loss, delivery = find_column(cells.header, LOSS), find_column(cells.header, DELIVERY)
    column = delivery if loss is None else loss
    if column is None or cells.header is None:
        return _failures(cells, times)
    heading, sent = set(_words(cells.header[column])), find_column(cells.header, SENT)
    columns, scale = [column], np.full(len(cells.rows), 100.0 if heading & _PERCENT else 1.0)
    if sent is not None and heading & COUNTS and not heading & (_PERCENT | _FILLERS):
        columns, scale = [column, sent], cells.numbers(sent)
    rates = np.empty(len(cells.rows))
    for number, row in enumerate(cells.rows):
        cell = _TRUTHS.get(row[column].casefold(), row[column])
        value = cells.number(cell.removesuffix("%").strip(), number, column)
        rates[number] = value / (100 if cell.endswith("%") else scale[number] or np.nan)
        if rates[number] < 0 or rates[number] > 1:
            raise InputError(
                f"{cell} is not a rate between 0 and 1",
                f'If these are percentages, name the column "{cells.header[column]} %". '
                'If they are counts, name it "lost" or "received", beside a column "sent".',
                place=cells.place(number, column),
            )
    source = " over ".join(map(cells.title, columns))
    return Measure(1 - rates if loss is None else rates, columns, source)


def _failures(cells: Cells, times: Measure | None) -> Measure | None:
    status = find_column(cells.header, {"status", "result"})
    columns = [*(times.columns if times else []), *([] if status is None else [status])]
    words = re.compile("|".join(map(re.escape, [*_FAILED, "fail", "unreach"])), re.I)
    failed = [any(words.search(row[column]) for column in columns) for row in cells.rows]
    return Measure(np.array(failed, dtype=float), columns, "the timeouts") if any(failed) else None
