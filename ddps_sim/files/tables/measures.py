"""Measured latency and loss, from the columns that hold them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.units import LONGEST_DURATION, SECONDS
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.tables.cells import (
    MISSING,
    NO_ANSWER,
    Cells,
    is_word,
    looks_numeric,
    plain_name,
)
from ddps_sim.files.tables.roles import PERCENT, SHARE, UNITS, candidates, heading_words, unit_of

_COUNTS = {"lost", "losses", "dropped", "drops", "delivered", "received", "recv", "count"}
_TALLIES = {"losses", "drops", "failed", "recv", "reception", "error", "count", "cnt", "num"}
_SPOKEN = {
    "rtt": "the round trip", "latency": "the latency", "loss": "the loss",
    "delivery": "the delivery", "status": "the status",
}  # fmt: skip
FIGURES = {*_SPOKEN, "error"}
_TRUTHS = {"yes": "1", "no": "0"}
_ANSWERED = re.compile(
    "ok|okay|success(ful)?|succeeded|reachable|up|alive|online|active|connected|good|pass(ed)?"
    "|reply|replied|received|delivered|answered|ack|true|yes"
)
_FAILED = re.compile(
    r".*(time ?d? ?out|unreach|fail|expired).*|lost|loss|drop(ped)?|down|dead|offline|err(or)?"
    rf"|false|no|no (reply|response|answer)|(not |un|in|dis)({_ANSWERED.pattern})"
)
_IMPAIRED = re.compile(r"degraded|slow|late|delayed|congested|warn(ing)?|unstable|lossy|[23]\d\d")
_NO_ERROR = re.compile(r"|0( 0+)?|f|n|false|no|nil|ok|okay|success|no ?errors?")
STANDS_OUT = 10  # times all the others, for a number that stands for no answer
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
    factor = np.where(values * unit < 0.05, 1000, STANDS_OUT)
    return low | (high & (values > factor * rest.max())) if rest.size else low


def with_likely_roles(
    cells: Cells,
    roles: dict[str, int],
    keys: MeasureKeys,
    notes: list[str],
    trace: bool = False,
    status: bool = True,
) -> dict[str, int]:
    """Give each figure that has no column its only candidate, if the values there fit."""
    roles, prefix = dict(roles), keys.key_prefix
    for group in (("rtt", "latency"), ("loss", "delivery"), ("status",))[: 2 + status]:
        sure = {roles[role]: role for role in group if role in roles}
        found = sure or candidates(cells, keys, roles.values(), *group)
        if len(found) != 1 or keys.roles.keys() & group:
            continue
        ((column, role),) = found.items()
        words = set(_heading(cells, column))
        trial = {r: c for r, c in roles.items() if r in ("rtt", "latency", "sent")} | {role: column}
        if group[0] == "loss" and words & _COUNTS and "sent" not in roles and not trace:
            sent = [*candidates(cells, keys, [*roles.values(), column], "sent")]
            if len(sent) == 1 and all(map(str.isdecimal, cells.cells(column))):
                trial["sent"] = sent[0]
        # Such a column may hold counts, which say nothing without the number sent.
        counts = group[0] == "loss" and words & _TALLIES and not words & (SHARE | PERCENT)
        tally = counts and "sent" not in roles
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
                f"hold that. If it is something else, name it in {prefix}ignore."
            )
    return roles


def _fits(cells: Cells, roles: dict[str, int], role: str, keys: MeasureKeys, trace: bool) -> bool:
    """Whether the role's column says anything. Values that cannot be its own raise an error."""
    column = roles[role]
    if role == "status":
        failures = any(_FAILED.fullmatch(plain_name(cell)) for cell in set(cells.cells(column)))
        return failures and bool(read_measures(cells, roles, keys, trace))
    if role in ("rtt", "latency"):
        return not np.isnan(_seconds(cells, column, keys)[0]).all()
    loss = _loss(cells, roles, keys)[0]
    return bool(np.isin(loss, (0, 1)).all() if trace else not np.isnan(loss).all())


def _heading(cells: Cells, column: int) -> list[str]:
    return heading_words(cells.header[column]) if cells.header else []


def read_measures(cells: Cells, roles: dict[str, int], keys: MeasureKeys, trace: bool) -> Measures:
    """A row that failed has no latency. Without a column of loss, such rows are the loss."""
    found, failed = Measures(), np.zeros(len(cells.rows), dtype=bool)
    if timed := next((role for role in ("latency", "rtt") if role in roles), None):
        column, halved = roles[timed], keys.halves(timed == "rtt")
        seconds, failed, remark = _seconds(cells, column, keys)
        if trace and halved and not {"loss", "delivery", "status"} & roles.keys():
            # A round trip may be rounded down to 0, but not among times that are all far longer.
            zeros, longer = seconds == 0, seconds[seconds > 0]
            if zeros.any() and longer.size and longer.min() >= 0.01:
                failed, remark = failed | zeros, f"{remark}, taking 0 as no answer"
        found.latency = seconds / (1 + halved)
        found.used.add(column)
        found.sources.append(f"latency from {cells.title(column)}{', halved' * halved}{remark}")
    if "loss" in roles or "delivery" in roles:
        found.loss, columns = _loss(cells, roles, keys)
        found.used.update(columns)
        found.sources.append(f"loss from {' over '.join(map(cells.title, columns))}")
        failed &= trace | np.isnan(found.loss)  # a link's own rate says more than its missing time
    statuses = [roles[role] for role in ("status", "error") if role in roles]
    if keys.answered is not None and not statuses:
        raise InputError("it has no column of status", f"Set {keys.key_prefix}columns.status.")
    for column in statuses if keys.answered is None else statuses[:1]:
        if (status := _failed_by_status(cells, column, keys, found, trace)) is not None:
            failed |= status[0]
            found.used.add(column)
            found.sources.append(f"status from {cells.title(column)}{status[1]}")
    if failed.any():
        found.sources.append(f"{counted(int(failed.sum()), 'row')} with no answer")
        found.loss = np.where(failed, 1.0, 0.0 if found.loss is None else found.loss)
    if found.latency is not None and found.loss is not None:
        found.latency[found.loss == 1] = np.nan
    return found


def without_units(bare: list[str], unit: str | None) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Times as bare numbers, the unit of each in seconds, and which say that no answer came."""
    scale = np.full(len(bare), SECONDS[unit] if unit else np.nan)
    failed = np.zeros(len(bare), dtype=bool)
    if re.search(r"[^\d.,+-]", "".join(bare)):
        for row, cell in enumerate(bare):
            match = re.fullmatch(r"(<\s*)?(.*\d)\s*([^\W\d]*)", cell)
            if match and (not match[3] or unit_of(match[3])):
                own = SECONDS[unit_of(match[3]) or ""] if match[3] else scale[row]
                bare[row], scale[row] = match[2], own / 2 if match[1] else own  # <1 is half of 1
            elif cell.casefold() in NO_ANSWER or _FAILED.fullmatch(plain_name(cell)):
                bare[row], failed[row] = "", True
    return bare, scale, failed


def _seconds(cells: Cells, column: int, keys: MeasureKeys) -> tuple[np.ndarray, np.ndarray, str]:
    """The times, the rows that say that no answer came, and a remark on sentinels.

    A cell's own unit beats the header's, and that beats the scenario's.
    """
    unit = next((word for word in _heading(cells, column) if word in UNITS), keys.unit)
    bare, scale, failed = without_units(cells.cells(column), unit)
    values = cells.numbers(column, 'Mend the cell, or write "timeout" if no answer came.', bare)
    remark = ""
    if (marked := sentinels(values, scale)).any():
        remark = f", taking {listing(f'{v:.0f}' for v in np.unique(values[marked]))} as no answer"
        values[marked] = np.nan
    if (np.isnan(scale) & (np.nan_to_num(values) != 0)).any():
        raise InputError(
            "the times have no unit",
            f'Set {keys.key_prefix}unit = "ms" (or "s", "us"), or put the unit in the header.',
            place=cells.title(column),
        )
    seconds = values * np.nan_to_num(scale)
    if (wrong := (seconds < 0) | (seconds > LONGEST_DURATION)).any():
        row = int(wrong.argmax())
        place = cells.place(row, column)
        raise InputError(
            f"{bare[row]} is not a usable time", "Mend or empty the cell.", place=place
        )
    return seconds, failed | marked, remark


def _loss(cells: Cells, roles: dict[str, int], keys: MeasureKeys) -> tuple[np.ndarray, list[int]]:
    role = "loss" if "loss" in roles else "delivery"
    column, written = roles[role], cells.cells(roles[role])
    heading = set(_heading(cells, column))
    columns, scale = [column], np.full(len(written), 100.0 if heading & PERCENT else 1.0)
    counts = heading & _COUNTS or {role, "sent"} & keys.roles.keys()
    if "sent" in roles and counts and not heading & (PERCENT | SHARE):
        columns, scale = [column, roles["sent"]], cells.numbers(roles["sent"])
        scale[scale <= 0] = np.nan
    bare = written
    if re.search(r"[%yYnN]", "".join(written)):
        scale[[cell.endswith("%") for cell in written]] = 100
        bare = [_TRUTHS.get(cell.casefold(), cell).removesuffix("%").strip() for cell in written]
    values = cells.numbers(column, cells=bare)
    rates = np.where(sentinels(values) & (values < 0), np.nan, values) / scale
    if (wrong := (rates < 0) | (rates > 1)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{written[row]} is not a rate between 0 and 1",
            "Mend the cell, or the number sent."
            if len(columns) > 1
            else 'If these are percentages, add "%" to the column\'s name. If they are counts, '
            f"set {keys.key_prefix}columns = {{ {role} = {column + 1}, sent = N }}, where N is "
            "the column of those sent.",
            place=cells.place(row, column),
        )
    return (rates if role == "loss" else 1 - rates), columns


def _failed_by_status(
    cells: Cells, column: int, keys: MeasureKeys, found: Measures, trace: bool
) -> tuple[np.ndarray, str] | None:
    """The rows that failed, and a remark. None if the column is about something else."""
    words, index = np.unique(cells.cells(column), return_inverse=True)
    if keys.answered is not None:
        answered = {str(word).strip().casefold() for word in keys.answered}
        return np.array([word.casefold() not in answered for word in words])[index], ""

    def rows(test: Callable[[str], object]) -> np.ndarray:
        return np.array([bool(test(word)) for word in words])[index]

    def saying(pattern: re.Pattern[str]) -> np.ndarray:
        return rows(lambda word: pattern.fullmatch(plain_name(word)))

    failed, good, prefix = saying(_FAILED), saying(_ANSWERED), keys.key_prefix
    blank = rows(lambda word: word.casefold() in MISSING)
    times = np.full(len(index), np.nan) if found.latency is None else found.latency
    asked = "status" in keys.roles and cells.column(keys.roles["status"]) == column
    if "error" in (heading := _heading(cells, column)):
        good, flagged = blank | saying(_NO_ERROR), saying(re.compile("1( 0+)?|t|y|true|yes"))
        numbers = rows(looks_numeric) & ~good
        if (numbers & ~flagged).any() and not (asked or "code" in heading):
            return None  # a count of errors, or the error of a measurement
        untimed = ~(times > 0) & (trace or found.latency is not None)
        failed = ~good & (failed | flagged | numbers | untimed)
    elif not (trace or asked or failed.any() or 2 * len(set(index[good])) >= len(words)):
        return None
    elif not (asked or failed.any() or good.any()) and len(words) > 2 and (times > 0).all():
        return None  # many values, none of them known, and each beside a time
    elif trace and found.latency is not None and (untimed := good & np.isnan(times)).any():
        raise InputError(
            "the status says that an answer came, but it has no time",
            f"Fill it in, or name the status in {prefix}ignore to count a loss.",
            place=f"line {cells.lines[untimed.argmax()]}",
        )

    # An unknown word matters only where nothing else tells the probe's fate.
    unknown = ~failed & ~good & ~(blank & (times > 0))
    if found.loss is not None:
        unknown &= np.isnan(found.loss)
    if trace and found.latency is not None:
        unknown &= ~np.isnan(times)
        if not good.any() and len(set(index[unknown])) == 1 and (times[unknown] > 0).all():
            unknown[:] = False  # the one word that all the replies have
    # A time of 0, or one far above those of the answers, may stand for a timeout.
    usual = (times > 0) & (times <= 10 * np.nanmax(times[good], initial=0)) & rows(is_word)
    doubtful = unknown & ~saying(_IMPAIRED) & (~usual if trace or asked else times == 0)
    if doubtful.any():
        row = int(doubtful.argmax())
        raise InputError(
            f'the status "{words[index[row]]}" could mean an answer or a loss',
            f"Set {prefix}answered to a list of those that mean an answer, from "
            f"{listing(words, most=9)}"
            + ("." if asked else f"; or name the column in {prefix}ignore."),
            place=cells.place(row, column),
        )
    taken = listing(f'"{word}"' for word in words[np.unique(index[unknown])])
    return failed, f", taking {taken} as an answer unless {prefix}answered is set" * bool(taken)
