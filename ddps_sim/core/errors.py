"""The one error that users meet, and helpers that word it."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

VERY_ALIKE = 0.8  # a spelling this near, from 0 to 1, is suggested before any other
MOST_OPTIONS = 20  # that a mend lists
MOST_LISTED = 5  # items that any other list in a message shows


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the mend."""

    def __init__(self, cause: str, mend: str = "", file: str = "", place: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.mend = mend
        self.file = file
        self.place = place

    def __str__(self) -> str:
        where = "".join(f"{part}: " for part in (self.file, self.place) if part)
        return f"{where}{self.cause.rstrip('.')}. {self.mend}".strip()


@contextmanager
def located(file: object = "", place: str = "") -> Iterator[None]:
    """Tell errors raised inside where they are, unless they already know."""
    try:
        yield
    except InputError as error:
        if not error.file:
            error.place = error.place or place
            error.file = str(file)
        raise


def suggest(word: object, options: Iterable[str]) -> str:
    """The mend for a word that is not among the options."""
    known = {option.casefold(): option for option in options}
    spelt = str(word).casefold()
    close = difflib.get_close_matches(spelt, known, n=1, cutoff=VERY_ALIKE)
    if not close:
        parts = re.split(r"[\s_-]+", spelt)
        close = [part for part in reversed(parts) if part in known]
    if not close:
        close = difflib.get_close_matches(spelt, known, n=1)
    if close:
        return f'Did you mean "{known[close[0]]}"?'
    if known:
        return f"Choose from {listing(known.values(), most=MOST_OPTIONS)}."
    return "Remove it."


def listing(items: Iterable[object], most: int = MOST_LISTED) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    if not words:
        return ""
    all_but_last = ", ".join(words[:-1])
    return " and ".join(filter(None, [all_but_last, words[-1]]))


def printable(text: str) -> str:
    """With a blank in place of each control character."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def counted(number: int, noun: str) -> str:
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"
