"""Measured latency and loss, from the columns that hold them.

A row counts as a lost probe in each of these cases.

- Its status says so, as `timeout` or `down` does.
- Its column `error` says `True`, `yes` or `1`. An empty cell, `None`, `False`, `no` and `0` mean
  that there was no error.
- Its time is `timeout`, −1 or −999.
- Its time is a number that loggers write for "no answer", such as 9999 or 65535, and is more than
  ten times all the others. In microseconds, such a number can be a real delay. So if it comes to
  less than 50 ms, it counts as a loss only when it is a thousand times all the others.
- Its round trip is 0, in a trace that has no status and whose other round trips are 10 ms or more.

Any other status, such as `degraded`, is taken as an answer, and the notes say so. If the time in
that row is so long that it could mean a timeout, you are asked for `answered`.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.units import LONGEST_DURATION, SECONDS
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.tables.cells import (
    NO_ANSWER,
    Cells,
    plain_name,
)
from ddps_sim.files.tables.roles import (
    PERCENT,
    SHARE,
    UNITS,
    candidates,
    column_words,
    unit_of,
)
from ddps_sim.files.tables.statuses import FAILED, failed_by_status

_COUNTS = {"lost", "losses", "dropped", "drops", "delivered", "received", "recv", "count"}
_TALLIES = {"losses", "drops", "failed", "recv", "reception", "error", "count", "cnt", "num"}
_SPOKEN = {
    "rtt": "the round trip", "latency": "the latency", "loss": "the loss",
    "delivery": "the delivery", "status": "the status",
}  # fmt: skip
FIGURES = {*_SPOKEN, "error"}
_TRUTHS = {"yes": "1", "no": "0"}

PER_CENT = 100.0  # in a whole
STANDS_OUT = 10  # times all the others, for a number that stands for no answer
SHORT_TIME = 0.05  # seconds. Nines that come to less may well be a real delay
SHORT_STANDS_OUT = 1000  # times all the others, for such nines
FAR_FROM_ZERO = 0.01  # seconds. Among round trips this long, none is rounded down to 0
_NINES = [10.0**digits - 1 for digits in range(1, 11)]
HIGH_SENTINELS = [*_NINES[2:], 2.0**16 - 1, 2.0**31 - 1, 2.0**32 - 1]


@dataclass
class Measures:
    """One figure a row, and NaN where there is none."""

    latency: np.ndarray | None = None  # one way, in seconds
    loss: np.ndarray | None = None
    used: set[int] = field(default_factory=set)  # columns
    sources: list[str] = field(default_factory=list)  # for the notes


def sentinels(values: np.ndarray, unit: np.ndarray | float = np.nan) -> np.ndarray:
    """Where a number stands for 'none': -1, -999 and the like, or 9999 far above all the rest.

    `unit` is in seconds. Nines that make a short time, such as 999 us, must stand out far more.
    """
    low = np.isin(-values, [1.0, *_NINES])
    high = np.isin(values, HIGH_SENTINELS)
    rest = values[~high & (values > 0)]
    if not rest.size:
        return low
    factor = np.where(values * unit < SHORT_TIME, SHORT_STANDS_OUT, STANDS_OUT)
    return low | (high & (values > factor * rest.max()))


def with_likely_roles(
    cells: Cells,
    roles: dict[str, int],
    keys: MeasureKeys,
    notes: list[str],
    trace: bool = False,
    status: bool = True,
) -> dict[str, int]:
    """Give each figure that has no column its only candidate, if the values there fit."""
    roles = dict(roles)
    groups: list[tuple[str, ...]] = [("rtt", "latency"), ("loss", "delivery")]
    if status:
        groups.append(("status",))
    for group in groups:
        sure = {roles[role]: role for role in group if role in roles}
        found = sure or candidates(cells, keys, roles.values(), *group)
        if len(found) != 1 or keys.roles.keys() & group:
            continue
        column, role = next(iter(found.items()))
        words = set(column_words(cells, column))
        trial = {r: c for r, c in roles.items() if r in ("rtt", "latency", "sent")}
        trial[role] = column
        lacks_sent = "loss" in group and "sent" not in roles
        if lacks_sent and words & _COUNTS and not trace:
            sent = [*candidates(cells, keys, [*roles.values(), column], "sent")]
            if len(sent) == 1 and all(map(str.isdecimal, cells.cells(column))):
                trial["sent"] = sent[0]
        # Such a column may hold counts, which say nothing without the number sent.
        tally = lacks_sent and words & _TALLIES and not words & (SHARE | PERCENT)
        if sure and not tally and trial.get("sent") == roles.get("sent"):
            continue
        try:
            if not _fits(cells, trial, role, keys, trace):
                continue
        except InputError as error:
            if trace and role != "status" and not roles.keys() & FIGURES - {role}:
                raise  # it has nothing else to read
            if not sure or tally:
                notes.append(f"Did not read {cells.title(column)}, as {error.cause}. {error.mend}")
                roles.pop(role, None)
            continue
        roles |= trial
        if not sure:
            notes.append(
                f"Read {cells.title(column)} as {_SPOKEN[role]}, because no other column could "
                f"hold that. If it is something else, name it in {keys.key_prefix}ignore."
            )
    return roles


def _fits(cells: Cells, roles: dict[str, int], role: str, keys: MeasureKeys, trace: bool) -> bool:
    """Whether the role's column says anything. Values that cannot be its own raise an error."""
    column = roles[role]
    if role == "status":
        failures = any(FAILED.fullmatch(plain_name(cell)) for cell in set(cells.cells(column)))
        return failures and bool(read_measures(cells, roles, keys, trace))
    if role in ("rtt", "latency"):
        seconds, _, _ = _seconds(cells, column, keys)
        return not np.isnan(seconds).all()
    loss, _ = _loss(cells, roles, keys)
    if trace:
        return bool(np.isin(loss, (0, 1)).all())
    return not np.isnan(loss).all()


def read_measures(cells: Cells, roles: dict[str, int], keys: MeasureKeys, trace: bool) -> Measures:
    """A row that failed has no latency. Without a column of loss, such rows are the loss."""
    found = Measures()
    failed = np.zeros(len(cells.rows), dtype=bool)
    if "latency" in roles or "rtt" in roles:
        role = "latency" if "latency" in roles else "rtt"
        column = roles[role]
        halved = keys.halves(role == "rtt")
        seconds, failed, remark = _seconds(cells, column, keys)
        nothing_else_tells = not {"loss", "delivery", "status"} & roles.keys()
        if trace and halved and nothing_else_tells and _has_lone_zeros(seconds):
            failed |= seconds == 0
            remark += ", taking 0 as no answer"
        if halved:
            seconds = seconds / 2
            remark = f", halved{remark}"
        found.latency = seconds
        found.used.add(column)
        found.sources.append(f"latency from {cells.title(column)}{remark}")
    if "loss" in roles or "delivery" in roles:
        found.loss, columns = _loss(cells, roles, keys)
        found.used.update(columns)
        found.sources.append(f"loss from {' over '.join(map(cells.title, columns))}")
        if not trace:  # a link's own rate says more than its missing time
            failed &= np.isnan(found.loss)
    statuses = [roles[role] for role in ("status", "error") if role in roles]
    if keys.answered is not None:
        if not statuses:
            raise InputError("it has no column of status", f"Set {keys.key_prefix}columns.status.")
        statuses = statuses[:1]
    for column in statuses:
        if status := failed_by_status(cells, column, keys, found.latency, found.loss, trace):
            failures, remark = status
            failed |= failures
            found.used.add(column)
            found.sources.append(f"status from {cells.title(column)}{remark}")
    if failed.any():
        found.sources.append(f"{counted(int(failed.sum()), 'row')} with no answer")
        found.loss = np.where(failed, 1.0, 0.0 if found.loss is None else found.loss)
    if found.latency is not None and found.loss is not None:
        found.latency[found.loss == 1] = np.nan
    return found


def _has_lone_zeros(seconds: np.ndarray) -> bool:
    """A round trip may be rounded down to 0, but not among times that are all far longer."""
    longer = seconds[seconds > 0]
    return bool((seconds == 0).any() and longer.size and longer.min() >= FAR_FROM_ZERO)


def without_units(bare: list[str], unit: str | None) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Times as bare numbers, the unit of each in seconds, and which say that no answer came."""
    scale = np.full(len(bare), SECONDS[unit] if unit else np.nan)
    failed = np.zeros(len(bare), dtype=bool)
    if re.search(r"[^\d.,+-]", "".join(bare)):
        for row, cell in enumerate(bare):
            match = re.fullmatch(r"(<\s*)?(.*\d)\s*([^\W\d]*)", cell)
            if match and (not match[3] or unit_of(match[3])):
                less_than, number, own_unit = match.groups()
                bare[row] = number
                if own_unit:
                    scale[row] = SECONDS[unit_of(own_unit) or ""]
                if less_than:  # <1 is half of 1
                    scale[row] /= 2
            elif cell.casefold() in NO_ANSWER or FAILED.fullmatch(plain_name(cell)):
                bare[row] = ""
                failed[row] = True
    return bare, scale, failed


def _seconds(cells: Cells, column: int, keys: MeasureKeys) -> tuple[np.ndarray, np.ndarray, str]:
    """The times, the rows that say that no answer came, and a remark on sentinels.

    A cell's own unit beats the header's, and that beats the scenario's.
    """
    unit = next((word for word in column_words(cells, column) if word in UNITS), keys.unit)
    bare, scale, failed = without_units(cells.cells(column), unit)
    values = cells.numbers(column, 'Mend the cell, or write "timeout" if no answer came.', bare)
    remark = ""
    marked = sentinels(values, scale)
    if marked.any():
        remark = f", taking {listing(f'{v:.0f}' for v in np.unique(values[marked]))} as no answer"
        values[marked] = np.nan
    if (np.isnan(scale) & (np.nan_to_num(values) != 0)).any():
        raise InputError(
            "the times have no unit",
            f'Set {keys.key_prefix}unit = "ms" (or "s", "us"), or put the unit in the header.',
            place=cells.title(column),
        )
    seconds = values * np.nan_to_num(scale)
    wrong = (seconds < 0) | (seconds > LONGEST_DURATION)
    if wrong.any():
        row = int(wrong.argmax())
        place = cells.place(row, column)
        raise InputError(
            f"{bare[row]} is not a usable time", "Mend or empty the cell.", place=place
        )
    return seconds, failed | marked, remark


def _loss(cells: Cells, roles: dict[str, int], keys: MeasureKeys) -> tuple[np.ndarray, list[int]]:
    """The share lost in each row, and the columns that it came from."""
    role = "loss" if "loss" in roles else "delivery"
    column = roles[role]
    written = cells.cells(column)
    heading = set(column_words(cells, column))
    counts = heading & _COUNTS or {role, "sent"} & keys.roles.keys()
    if "sent" in roles and counts and not heading & (PERCENT | SHARE):
        columns = [column, roles["sent"]]
        scale = cells.numbers(roles["sent"])
        scale[scale <= 0] = np.nan
        mend = "Mend the cell, or the number sent."
    else:
        columns = [column]
        scale = np.full(len(written), PER_CENT if heading & PERCENT else 1.0)
        mend = (
            'If these are percentages, add "%" to the column\'s name. If they are counts, '
            f"set {keys.key_prefix}columns = {{ {role} = {column + 1}, sent = N }}, where N is "
            "the column of those sent."
        )
    bare = written
    if re.search(r"[%yYnN]", "".join(written)):
        scale[[cell.endswith("%") for cell in written]] = PER_CENT
        bare = [_TRUTHS.get(cell.casefold(), cell).removesuffix("%").strip() for cell in written]
    values = cells.numbers(column, cells=bare)
    rates = np.where(sentinels(values) & (values < 0), np.nan, values) / scale
    wrong = (rates < 0) | (rates > 1)
    if wrong.any():
        row = int(wrong.argmax())
        cause = f"{written[row]} is not a rate between 0 and 1"
        raise InputError(cause, mend, place=cells.place(row, column))
    loss = rates if role == "loss" else 1 - rates
    return loss, columns
