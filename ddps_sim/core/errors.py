"""The one error that users meet, and helpers that word it."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the mend."""

    def __init__(self, cause: str, mend: str = "", file: str = "", place: str = "") -> None:
        super().__init__(cause)
        self.cause, self.mend, self.file, self.place = cause, mend, file, place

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
    close = difflib.get_close_matches(spelt, known, n=1, cutoff=0.8)
    close = close or [part for part in reversed(re.split(r"[\s_-]+", spelt)) if part in known]
    close = close or difflib.get_close_matches(spelt, known, n=1)
    if close:
        return f'Did you mean "{known[close[0]]}"?'
    return f"Choose from {listing(known.values(), most=20)}." if known else "Remove it."


def listing(items: Iterable[object], most: int = 5) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def printable(text: str) -> str:
    """With a blank in place of each control character."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
