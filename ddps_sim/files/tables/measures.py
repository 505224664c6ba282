"""Measured latency and loss, from the columns that hold them."""

import re
from dataclasses import dataclass, field

import numpy as np

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.units import LONGEST_DURATION, SECONDS
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.tables.cells import MISSING, NO_ANSWER, Cells, plain_name
from ddps_sim.files.tables.roles import PERCENT, SHARE, UNITS, heading_words, unit_of

_COUNTS = {"lost", "losses", "dropped", "drops", "delivered", "received", "recv", "count"}
_TRUTHS = {"yes": "1", "no": "0"}
_ANSWERED = re.compile(
    "ok|okay|success(ful)?|succeeded|reachable|up|alive|online|active|connected|good|pass(ed)?"
    "|reply|replied|received|delivered|answered|ack|true|yes"
)
_FAILED = re.compile(
    r".*(time ?d? ?out|unreach|fail|expired).*|lost|loss|drop(ped)?|down|dead|offline|err(or)?"
    rf"|false|no|no (reply|response|answer)|(not |un|in|dis)({_ANSWERED.pattern})"
)
_NINES = [10.0**digits - 1 for digits in range(1, 11)]
_HIGH_SENTINELS = [*_NINES[2:], 2.0**16 - 1, 2.0**31 - 1, 2.0**32 - 1]


@dataclass
class Measures:
    """One figure a row, and NaN where there is none."""

    latency: np.ndarray | None = None  # one way, in seconds
    loss: np.ndarray | None = None
    used: set[int] = field(default_factory=set)  # columns
    sources: list[str] = field(default_factory=list)  # for the notes


def sentinels(values: np.ndarray) -> np.ndarray:
    """Where a number stands for 'none': -1, -999 and the like, or 9999 far above all the rest."""
    low = np.isin(-values, [1.0, *_NINES])
    high = np.isin(values, _HIGH_SENTINELS)
    rest = values[~high & (values > 0)]
    return low | (high & (values > 10 * rest.max())) if rest.size else low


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
    if (refused := _failed_by_status(cells, roles, keys, found, trace)) is not None:
        failed |= refused
        found.used.add(roles["status"])
        found.sources.append(f"status from {cells.title(roles['status'])}")
    if failed.any():
        found.sources.append(f"{counted(int(failed.sum()), 'row')} with no answer")
        found.loss = np.where(failed, 1.0, 0.0 if found.loss is None else found.loss)
    if found.latency is not None and found.loss is not None:
        found.latency[found.loss == 1] = np.nan
    return found


def _seconds(cells: Cells, column: int, keys: MeasureKeys) -> tuple[np.ndarray, np.ndarray, str]:
    """The times, the rows that say that no answer came, and a remark on sentinels.

    A cell's own unit beats the header's, and that beats the scenario's.
    """
    heading = heading_words(cells.header[column]) if cells.header else []
    unit = next((word for word in heading if word in UNITS), keys.unit)
    bare = cells.cells(column)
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
    values = cells.numbers(column, 'Mend the cell, or write "timeout" if no answer came.', bare)
    remark = ""
    if (marked := sentinels(values)).any():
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
    heading = set(heading_words(cells.header[column]) if cells.header else [])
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
            'If these are percentages, add "%" to the column\'s name. If they are counts, '
            f"set {keys.key_prefix}columns.sent to the column of those sent.",
            place=cells.place(row, column),
        )
    return (rates if role == "loss" else 1 - rates), columns


def _failed_by_status(
    cells: Cells, roles: dict[str, int], keys: MeasureKeys, found: Measures, trace: bool
) -> np.ndarray | None:
    """None if there is no such column, or if it is about something else."""
    if "status" not in roles:
        if keys.answered is not None:
            raise InputError("it has no column of status", f"Set {keys.key_prefix}columns.status.")
        return None
    column = roles["status"]
    words, index = np.unique(cells.cells(column), return_inverse=True)
    plain = [plain_name(word) for word in words]
    if keys.answered is not None:
        answered = {str(word).strip().casefold() for word in keys.answered}
        return np.array([word.casefold() not in answered for word in words])[index]
    failed = np.array([bool(_FAILED.fullmatch(word)) for word in plain])[index]
    good = np.array([bool(_ANSWERED.fullmatch(word)) for word in plain])[index]
    known = 2 * len(set(index[good])) >= len(words) or failed.any()
    if not (trace or "status" in keys.roles or known):
        return None

    if trace and found.latency is not None and (untimed := good & np.isnan(found.latency)).any():
        mend = f"Fill it in, or name the status in {keys.key_prefix}ignore to count a loss."
        place = f"line {cells.lines[untimed.argmax()]}"
        raise InputError(
            "the status says that an answer came, but it has no time", mend, place=place
        )

    # An unknown word matters only where nothing else tells the probe's fate.
    doubtful = ~failed & ~good
    if found.loss is not None:
        doubtful &= np.isnan(found.loss)
    if found.latency is not None:
        timed = found.latency > 0
        doubtful &= ~(timed & np.array([word.casefold() in MISSING for word in words])[index])
        doubtful &= ~np.isnan(found.latency) | (not trace)
        if trace and not good.any() and len(set(index[doubtful])) == 1 and timed[doubtful].all():
            doubtful[:] = False  # the one word that all the replies have
    if doubtful.any():
        row, prefix = int(doubtful.argmax()), keys.key_prefix
        raise InputError(
            f'the status "{words[index[row]]}" could mean an answer or a loss',
            f"Set {prefix}answered to a list of those that mean an answer, from "
            f"{listing(words, most=9)}; or name the column in {prefix}ignore.",
            place=cells.place(row, column),
        )
    return failed
