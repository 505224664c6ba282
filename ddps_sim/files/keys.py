"""The keys that say what a file leaves unsaid. Each table that names a file inherits them."""

import codecs
import os
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, PositiveInt, field_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import Table, plain_word
from ddps_sim.core.units import TimeUnit

Column = PositiveInt | str
FilePath = Annotated[
    str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)
]
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "blank": " ", "space": " "}


class FileKeys(Table):
    """How a table is written."""

    encoding: str | None = None
    """The file's code page, if it is not UTF-8, UTF-16 or Windows-1252."""
    separator: str | None = None
    """What sets cells apart: one character, "tab" or "blank". Unset: the one that fits."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other may then group thousands. Unset: told from the numbers."""
    header: bool | None = None
    """Whether the first row names the columns. Unset: told from the rows."""

    key_prefix: ClassVar[str] = ""
    """What goes before a key's name in a message."""

    @field_validator("separator")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        mark = SEPARATORS.get(plain_word(given), "\t" if given == r"\t" else given)
        if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0'):
            mend = 'Give one mark, such as ";", or "tab" or "blank".'
            raise InputError(f"{given!r} cannot set cells apart", mend)
        return mark

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            codecs.lookup(name or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f'there is no encoding "{name}"', 'Name one like "cp1250".') from None
        return name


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
