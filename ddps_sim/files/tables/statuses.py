"""Columns of status or of errors: which rows say that no answer came."""

import re
from collections.abc import Callable

import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.tables.cells import MISSING, Cells, is_word, looks_numeric, plain_name
from ddps_sim.files.tables.roles import column_words

LONGEST_USUAL = 10  # times the slowest answer. A longer time may stand for a timeout
MOST_STATUSES = 9  # that a refusal lists

_ANSWERED = re.compile(
    "ok|okay|success(ful)?|succeeded|reachable|up|alive|online|active|connected|good|pass(ed)?"
    "|reply|replied|received|delivered|answered|ack|true|yes"
)
FAILED = re.compile(
    r".*(time ?d? ?out|unreach|fail|expired).*|lost|loss|drop(ped)?|down|dead|offline|err(or)?"
    rf"|false|no|no (reply|response|answer)|(not |un|in|dis)({_ANSWERED.pattern})"
)
_IMPAIRED = re.compile(r"degraded|slow|late|delayed|congested|warn(ing)?|unstable|lossy|[23]\d\d")
_NO_ERROR = re.compile(r"|0( 0+)?|f|n|false|no|nil|ok|okay|success|no ?errors?")
_AN_ERROR = re.compile("1( 0+)?|t|y|true|yes")


class _Statuses:
    """The words of one column. Each different word is tested once, however many rows have it."""

    def __init__(self, written: list[str]) -> None:
        self.words, self.index = np.unique(written, return_inverse=True)

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        return np.array([bool(test(word)) for word in self.words])[self.index]

    def saying(self, pattern: re.Pattern[str]) -> np.ndarray:
        return self.where(lambda word: pattern.fullmatch(plain_name(word)))

    def words_in(self, rows: np.ndarray) -> np.ndarray:
        return self.words[np.unique(self.index[rows])]


def failed_by_status(
    cells: Cells,
    column: int,
    keys: MeasureKeys,
    latency: np.ndarray | None,
    loss: np.ndarray | None,
    trace: bool,
) -> tuple[np.ndarray, str] | None:
    """The rows that failed, and a remark. None if the column is about something else."""
    statuses = _Statuses(cells.cells(column))
    if keys.answered is not None:
        answered = {str(word).strip().casefold() for word in keys.answered}
        return statuses.where(lambda word: word.casefold() not in answered), ""

    failed = statuses.saying(FAILED)
    good = statuses.saying(_ANSWERED)
    blank = statuses.where(lambda word: word.casefold() in MISSING)
    times = np.full(len(cells.rows), np.nan) if latency is None else latency
    asked = "status" in keys.roles and cells.column(keys.roles["status"]) == column
    heading = column_words(cells, column)
    if "error" in heading:
        good = blank | statuses.saying(_NO_ERROR)
        flagged = statuses.saying(_AN_ERROR)
        numbers = statuses.where(looks_numeric) & ~good
        if (numbers & ~flagged).any() and not (asked or "code" in heading):
            return None  # a count of errors, or the error of a measurement
        if trace or latency is not None:
            failed |= ~(times > 0)
        failed = ~good & (failed | flagged | numbers)
    elif not (asked or failed.any() or _may_be_statuses(statuses, good, times, trace)):
        return None
    elif trace and latency is not None:
        _refuse_untimed_answers(cells, good & np.isnan(times))

    # An unknown word matters only where nothing else tells the probe's fate.
    unknown = ~failed & ~good & ~(blank & (times > 0))
    if loss is not None:
        unknown &= np.isnan(loss)
    if trace and latency is not None:
        unknown &= ~np.isnan(times)
        if not good.any() and len(statuses.words_in(unknown)) == 1 and (times[unknown] > 0).all():
            unknown[:] = False  # the one word that all the replies have
    odd = _odd_times(statuses, good, times) if trace or asked else times == 0
    doubtful = unknown & odd & ~statuses.saying(_IMPAIRED)
    if doubtful.any():
        raise _doubtful_status(cells, int(doubtful.argmax()), column, statuses, asked)
    if not unknown.any():
        return failed, ""
    taken = listing(f'"{word}"' for word in statuses.words_in(unknown))
    return failed, f", taking {taken} as an answer unless {keys.key_prefix}answered is set"


def _may_be_statuses(statuses: _Statuses, good: np.ndarray, times: np.ndarray, trace: bool) -> bool:
    """For a column in which no word says that a probe failed."""
    if not trace:
        return 2 * len(statuses.words_in(good)) >= len(statuses.words)
    # Many values, none of them known and each beside a time, are something else.
    return bool(good.any() or len(statuses.words) <= 2 or not (times > 0).all())


def _odd_times(statuses: _Statuses, good: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A time of 0, or one far above those of the answers, may stand for a timeout."""
    longest = LONGEST_USUAL * np.nanmax(times[good], initial=0)
    usual = (times > 0) & (times <= longest) & statuses.where(is_word)
    return ~usual


def _refuse_untimed_answers(cells: Cells, untimed: np.ndarray) -> None:
    if untimed.any():
        raise InputError(
            "the status says that an answer came, but it has no time",
            f"Fill it in, or name the status in {cells.keys.key_prefix}ignore to count a loss.",
            place=f"line {cells.lines[untimed.argmax()]}",
        )


def _doubtful_status(
    cells: Cells, row: int, column: int, statuses: _Statuses, asked: bool
) -> InputError:
    prefix = cells.keys.key_prefix
    words = listing(statuses.words, most=MOST_STATUSES)
    mend = f"Set {prefix}answered to a list of those that mean an answer, from {words}"
    if not asked:
        mend += f"; or name the column in {prefix}ignore"
    cause = f'the status "{cells.rows[row][column]}" could mean an answer or a loss'
    return InputError(cause, f"{mend}.", place=cells.place(row, column))
