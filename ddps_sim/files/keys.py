"""The keys that say what a file leaves unsaid. Each table that names a file inherits them."""

import codecs
import os
import re
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, PositiveInt

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import Table, plain_word
from ddps_sim.core.units import TimeUnit

Column = PositiveInt | str
FilePath = Annotated[
    str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)
]
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "blank": " ", "space": " "}
_RANGE_MEND = 'Give the first and the last line as in "12-90", or write "4-" to read to the end.'


def _one_character(given: str | None) -> str | None:
    spelt = "\t" if given == r"\t" else given
    mark = SEPARATORS.get(plain_word(given), spelt)
    if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0'):
        mend = 'Give one mark, such as ";", or "tab" or "blank".'
        raise InputError(f"{given!r} cannot set cells apart", mend)
    return mark


def _known_encoding(name: str | None) -> str | None:
    try:
        codecs.lookup(name or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f'there is no encoding "{name}"', 'Name one like "cp1250".') from None
    return name


def line_range(lines: str | None) -> tuple[int, int | None]:
    """The first line and the last, counted from 1. The last is None for the end of the file."""
    if lines is None:
        return 1, None
    found = re.fullmatch(r"(\d{0,12})(?:[-–](\d{0,12}))?", lines.replace(" ", ""))
    if found and found[0]:
        first = int(found[1] or 1)
        end = found[1] if found[2] is None else found[2]  # a lone number is both ends
        last = int(end) if end else None
        if first >= 1 and (last is None or first <= last):
            return first, last
    raise InputError(f'"{lines}" is not a range of lines', _RANGE_MEND)


def _range_of_lines(given: object) -> object:
    if given is not None:
        if not isinstance(given, str):
            raise InputError(f"{given!r:.80} is not a range of lines", _RANGE_MEND)
        line_range(given)
    return given


def _one_or_two_names(given: object) -> object:
    names = given if isinstance(given, list | tuple) and len(given) == 2 else [given]
    if given is not None and not all(isinstance(name, str) for name in names):
        mend = 'Name one array, as in "A", or the features and the labels, as in ["X", "y"].'
        raise InputError(f"{given!r:.80} does not name an array", mend)
    return given


class FileKeys(Table):
    """How a file is written, and which part of it to read."""

    # Each check is part of its key's type, so that it lapses if a plugin declares the key anew.
    encoding: Annotated[str | None, AfterValidator(_known_encoding)] = None
    """The file's code page, if it is not UTF-8, UTF-16 or Windows-1252."""
    separator: Annotated[str | None, AfterValidator(_one_character)] = None
    """What sets cells apart: one character, "tab" or "blank". Unset: the one that fits."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other may then group thousands. Unset: told from the numbers."""
    header: bool | None = None
    """Whether the first row names the columns. Unset: told from the rows."""
    lines: Annotated[str | None, BeforeValidator(_range_of_lines)] = None
    """The lines of a text file to read, counted from 1, as in "4-" or "12-90". Unset: all."""
    variable: Annotated[str | list[str] | None, BeforeValidator(_one_or_two_names)] = None
    """The array to read from a .mat or .npz file. For data it may name the features and the
    labels, as in ["A", "b"]. Unset: the only one that fits."""

    key_prefix: ClassVar[str] = ""
    """What goes before a key's name in a message."""


class Roles(Table):
    """What the columns of a link table or a trace hold. Give each by name or by number from 1."""

    sender: Column | None = None
    """Who sends."""
    receiver: Column | None = None
    """Who receives."""
    latency: Column | None = None
    """One-way times."""
    rtt: Column | None = None
    """Round-trip times, which are halved."""
    loss: Column | None = None
    """The share of messages lost, or their number if there is a column sent."""
    delivery: Column | None = None
    """The share of messages delivered, or their number likewise."""
    sent: Column | None = None
    """The number of messages sent."""
    status: Column | None = None
    """A word that says whether a probe got through."""
    sequence: Column | None = None
    """A probe's number."""
    host: Column | None = None
    """The host that was probed."""


class MeasureKeys(FileKeys):
    """What a file of measurements holds."""

    columns: Roles | None = None
    """Roles for columns or edge attributes, like { rtt = "PingTime", status = 3 }. The roles are
    sender, receiver, latency, rtt, loss, delivery, sent, status, sequence and host. Unset: told
    from the usual names."""
    ignore: list[Column] | None = None
    """Columns that get no role, whatever their names."""
    unit: TimeUnit | None = None
    """The unit of times in a file that states none."""
    times: Literal["one-way", "round-trip"] | None = None
    """What the times are. A round trip is halved. Unset: as a column's name says, and round trips
    in a matrix or a ping log."""
    answered: list[int | str] | None = None
    """The status words of a probe that got through. Any other is a loss. Unset: the usual ones."""
    host: int | str | None = None
    """The host whose rows or probes are read, in a file that has several."""

    @property
    def roles(self) -> dict[str, int | str]:
        return self.columns.model_dump(exclude_none=True) if self.columns else {}

    def halves(self, by_default: bool) -> bool:
        return by_default if self.times is None else self.times == "round-trip"


class GraphFileKeys(MeasureKeys):
    """What a square table stands for."""

    format: Literal["auto", "edges", "adjacency", "round-trips"] = "auto"
    """What a table of numbers is, when it could be several things."""
    sender: Literal["row", "column"] = "row"
    """Who sends in a matrix. The paper's own A has the column sending."""

    key_prefix: ClassVar[str] = "network."
