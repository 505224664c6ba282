"""Quantities as people write them: "5ms", "20%", "1Mbit/s"."""

import re
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, WithJsonSchema

from ddps_sim.core.errors import InputError, listing

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
BYTES = {"B": 1.0, "kB": 1e3, "KB": 1e3, "MB": 1e6, "KiB": 1024.0, "MiB": 1024.0**2}
BITS_PER_SECOND = {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9}
BITS_PER_SECOND |= {"bps": 1.0, "kbps": 1e3, "Mbps": 1e6, "Gbps": 1e9}
LONGEST_DURATION = 1e7  # seconds, so that sums of nanoseconds stay within 64 bits
EXACT_FIGURES = 15  # that a float always keeps
_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB")  # each is 1000 times the one before

_QUANTITY = re.compile(
    r"\s*(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(?P<unit>\S*)\s*"
)
_TIME_SPELLINGS = {
    "μs": "us", "usec": "us", "microseconds": "us", "msec": "ms", "millis": "ms",
    "milliseconds": "ms", "sec": "s", "secs": "s", "seconds": "s", "nanoseconds": "ns",
}  # fmt: skip


def time_unit(word: str) -> str:
    """The key of SECONDS that a word spells, if it spells one."""
    word = word.strip().casefold()
    return _TIME_SPELLINGS.get(word, word)


def significant(value: float, figures: int = 2) -> float:
    return float(f"{value:.{figures}g}")


def nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)


def _quantity(value: object, units: dict[str, float], example: str) -> float:
    match = _QUANTITY.fullmatch(str(value))
    if not match:
        raise InputError(f"{value!r} is not a number with a unit", f'Write it like "5{example}".')
    number, unit = match.groups()
    if not unit:
        spellings = f'"{number}{example}"'
        if units is SECONDS and 0 < float(number) < 1:
            spellings += f' or "{number}s"'
        raise InputError(f"{number} has no unit", f"Add one, in quotes: {spellings}.")
    if units is SECONDS:
        unit = time_unit(unit)
    if unit not in units:
        mend = f"The units are {listing(units, most=len(units))}."
        raise InputError(f'"{unit}" is not a unit here', mend)
    if float(number) < 0:
        raise InputError(f"{value} is negative", "Use zero or more.")
    return float(number) * units[unit]


def parse_duration(value: object) -> float:
    seconds = _quantity(value, SECONDS, "ms")
    if seconds > LONGEST_DURATION:
        raise InputError(f"{value} is too long", f"Use at most {LONGEST_DURATION:,.0f} seconds.")
    return nanoseconds(seconds) / 1e9


def parse_rate(value: object) -> float:
    mend = 'Write it like 0.2 or "20%".'
    match = _QUANTITY.fullmatch(str(value)) if isinstance(value, str | Real) else None
    if not match or match["unit"] not in ("", "%"):
        raise InputError(f"{value!r} is not a rate", mend)
    rate = _plain_number(match)
    if 0 <= rate <= 1:
        return rate
    if not match["unit"] and 1 < rate <= 100:
        mend = f'Did you mean "{rate:g}%"?'
    raise InputError(f"a rate lies between 0 and 1, and {value} does not", mend)


def _plain_number(match: re.Match[str]) -> float:
    """Of a quantity that has no unit, or is a percentage."""
    number = float(match["number"])
    return number / 100 if match["unit"] == "%" else number


def parse_amount(text: str) -> tuple[float, str]:
    """Any number, rate, duration, size or speed, and its base unit: "", "s", "B" or "bit/s"."""
    match = _QUANTITY.fullmatch(text)
    if match:
        unit = match["unit"]
        if unit in ("", "%"):
            return significant(_plain_number(match), EXACT_FIGURES), ""
        if time_unit(unit) in SECONDS:
            return _quantity(text, SECONDS, "s"), "s"
        if unit in BYTES:
            return _quantity(text, BYTES, "B"), "B"
        if unit in BITS_PER_SECOND:
            return _quantity(text, BITS_PER_SECOND, "bit/s"), "bit/s"
    raise InputError(
        f'"{text}" is not a number, a rate or a duration', "Write it like 0.2, 20% or 5ms."
    )


def write_duration(seconds: float) -> str:
    """The exact form that `parse_duration` reads back."""
    count = nanoseconds(seconds)
    for unit, size in (("s", 10**9), ("ms", 10**6), ("us", 10**3)):
        if count % size == 0:
            return f"{count // size}{unit}"
    return f"{count}ns"


def show_duration(seconds: float) -> str:
    """A rounded form for people."""
    unit = _unit_to_show(seconds)
    amount = seconds / SECONDS[unit]
    return f"{amount:,.0f} {unit}" if amount >= 100 else f"{amount:.3g} {unit}"


def _unit_to_show(seconds: float) -> str:
    for unit in ("s", "ms", "us"):
        if seconds >= SECONDS[unit]:
            return unit
    return "ns" if seconds else "s"


def show_bytes(size: float) -> str:
    digits = len(f"{size:.0f}")
    power = min((digits - 1) // 3, len(_BYTE_UNITS) - 1)
    amount = f"{size / 1000**power:.3g}".replace("1e+03", "1000")
    return f"{amount} {_BYTE_UNITS[power]}"


def _positive(amount: float) -> float:
    if amount <= 0:
        raise InputError("it cannot be zero", "Use a larger amount.")
    return amount


def _schema(title: str, *types: str) -> Any:
    return WithJsonSchema({"title": title, "type": list(types)})


Duration = Annotated[
    float,
    BeforeValidator(parse_duration),
    PlainSerializer(write_duration),
    _schema("duration", "string"),
]
PositiveDuration = Annotated[Duration, AfterValidator(_positive)]
Rate = Annotated[float, BeforeValidator(parse_rate), _schema("rate", "number", "string")]
Size = Annotated[
    float,
    BeforeValidator(lambda value: _positive(_quantity(value, BYTES, "kB"))),
    PlainSerializer(lambda size: f"{size!r}B"),
    _schema("size", "string"),
]
BitRate = Annotated[
    float,
    BeforeValidator(lambda value: _positive(_quantity(value, BITS_PER_SECOND, "Mbit/s"))),
    PlainSerializer(lambda rate: f"{rate!r}bit/s"),
    _schema("bit rate", "string"),
]
TimeUnit = Annotated[
    Literal["ns", "us", "ms", "s"], BeforeValidator(lambda word: time_unit(str(word)))
]


def for_age(rounds: float) -> str:
    """' when values are used about 3 rounds late', or nothing if they are fresh."""
    if rounds < 1:
        return " when some values are used a round or more late" if rounds else ""
    amount = f"{significant(rounds):,g}"
    noun = "round" if amount == "1" else "rounds"
    return f" when values are used about {amount} {noun} late"
