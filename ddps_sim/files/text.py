"""The one place where bytes become text."""

import codecs
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ddps_sim.core.errors import InputError, counted, located, suggest
from ddps_sim.core.limits import within_limit
from ddps_sim.files.formats import TOP_BYTES, refuse_known_binary
from ddps_sim.files.keys import FileKeys, line_range
from ddps_sim.files.packed import CHUNK, Opener, unpacked

DECLARATION_BYTES = 200  # in which XML may name its encoding
FEWEST_ZEROS = 1 / 4  # of the bytes, in UTF-16 without a mark

_MARKS = [  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


def spellings(path: Path) -> list[Path]:
    """What a path may stand for, the likeliest first."""
    spelt = str(path)
    forms = [unicodedata.normalize(form, spelt) for form in ("NFC", "NFD")]
    return list(map(Path, [spelt, *forms, spelt.replace("\\", "/"), spelt.strip()]))


def find(path: Path) -> Path:
    """The file, however its accents are composed, once it is known to be of a sane size."""
    spelt = str(path)
    if re.search(r"[\x00-\x1f]", spelt):
        raise InputError(
            f"the path {spelt!r} has a backslash that TOML read as an escape",
            "Use forward slashes, or put the path in 'single quotes'.",
        )
    try:
        for found in spellings(path):
            if found.is_file():
                with located(found):
                    within_limit(found.stat().st_size, "bytes in a file", "Use a part of it.")
                return found
        if path.is_dir():
            raise InputError(f"{path} is a folder", "Name a file in it.")
        neighbours = [entry.name for entry in path.parent.glob("*") if entry.is_file()]
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})", "Check the path.") from None
    meant = f"{path.name}.toml" if f"{path.name}.toml" in neighbours else path.name
    mend = suggest(meant, neighbours)
    if not mend.endswith("?"):  # no name is close
        mend = "Check the path; in a scenario it is relative to that file."
    raise InputError(f"there is no file {path}", mend)


@dataclass(frozen=True)
class Contents:
    """What a file holds once it is unpacked, as bytes or as text."""

    name: str
    suffix: str  # of the file inside, if it was packed
    open: Opener
    size: int  # in bytes, unpacked
    packed: bool
    unpacked_path: Path  # where it is, or would be once unpacked

    def read(self, most: int | None = None) -> bytes:
        with self.open() as stream:
            return stream.read(most or self.size)

    def pieces(self, keys: FileKeys) -> Iterator[str]:
        """The chosen lines, a megabyte at a time. They are decoded well enough to be counted."""
        first, last = line_range(keys.lines)
        encoding = _marked_encoding(self.read(TOP_BYTES)) or keys.encoding or "utf-8"
        with (
            self.open() as stream,
            suppress(UnicodeError, LookupError),  # `text` says what is wrong
            io.TextIOWrapper(stream, encoding, "backslashreplace") as text,
        ):
            next(islice(text, first - 1, first - 1), None)  # skips the lines before the first
            lines_left = math.inf if last is None else last + 1 - first
            while lines_left > 0:
                piece = text.read(CHUNK) + text.readline(CHUNK)
                if not piece:
                    break
                lines_left -= piece.count("\n")
                if lines_left <= 0:
                    piece = piece.rsplit("\n", 1 - int(lines_left))[0]
                yield piece.replace("\ufeff", "")

    def text(
        self,
        expected: str,
        notes: list[str],
        keys: FileKeys,
        telltales: Mapping[str, str] | None = None,
    ) -> str:
        """With plain line ends and composed accents. `expected` lists the formats, and `telltales`
        has for some code pages a word that gives them away."""
        refuse_known_binary(self, expected)
        text = _decode(self.read(), keys, telltales or {}, self.name, notes)
        if "\0" in text:
            raise InputError("it is not text, and its format is not supported", f"Use {expected}.")
        text = text.replace("\ufeff", "").replace("\u00a0", " ")  # marks and no-break spaces
        text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = text.rstrip("\x1a")  # the end-of-file mark of DOS
        text = unicodedata.normalize("NFC", text)
        if keys.variable is not None:
            notes.append(f"{self.name} is text, so {keys.key_prefix}variable does not apply to it.")
        return text if keys.lines is None else _chosen_lines(text, keys, self.name, notes)


def _chosen_lines(text: str, keys: FileKeys, name: str, notes: list[str]) -> str:
    """Those before them are left empty, so that each line keeps its number."""
    first, last = line_range(keys.lines)
    count = text.removesuffix("\n").count("\n") + 1
    if first > count:
        raise InputError(
            f"it has only {counted(count, 'line')}, but {keys.key_prefix}lines starts at {first:,}",
            "Choose lines that the file has.",
        )
    last = min(last or count, count)
    notes.append(f"{name}: read only lines {first:,} to {last:,} of {count:,}.")
    span = re.match(rf"(?:.*\n){{{first - 1}}}+((?:.*\n?){{{last + 1 - first}}}+)", text)
    chosen = span[1] if span else ""
    return "\n" * (first - 1) + chosen


@contextmanager
def opened(path: Path) -> Iterator[Contents]:
    """The file, unpacked. Errors raised inside are told that they are about it."""
    path = find(path)
    with located(path):
        try:
            inner, opener, size = unpacked(path)
        except OSError as error:
            raise InputError(f"it cannot be read ({error.strerror})", "Check its rights.") from None
        packed = inner != path.name or size != path.stat().st_size
        suffix = Path(inner).suffix.lower()
        yield Contents(path.name, suffix, opener, size, packed, path.parent / inner)


def read_text(path: Path, expected: str, notes: list[str], encoding: str | None = None) -> str:
    with opened(path) as contents:
        return contents.text(expected, notes, FileKeys(encoding=encoding))


def _decode(
    raw: bytes, keys: FileKeys, telltales: Mapping[str, str], name: str, notes: list[str]
) -> str:
    stated = _marked_encoding(raw) or keys.encoding or _declared_encoding(raw)
    try:
        return raw.decode(stated or "utf-8")
    except LookupError:
        raise InputError(f'there is no encoding "{stated}"', 'Name one like "cp1250".') from None
    except UnicodeError:
        if stated:
            raise InputError(f"it is not valid {stated}", "Save it again as UTF-8.") from None
    if b"\0" in raw:
        return "\0"  # no code page would make text of it
    for page, word in telltales.items():
        if word.encode(page) in raw:
            notes.append(f"{name} is not UTF-8, and was read as {page}.")
            return raw.decode(page, errors="backslashreplace")
    # Western text has an accent here and there. Runs of such bytes are another alphabet.
    if foreign := re.search(rb"^(?![ \t]*[#%]).*([\x80-\xff]{4}|\xc3[\xa0-\xbf])", raw, re.M):
        mend = "Save it as UTF-8."
        if keys.key_prefix:
            mend += f' Or set {keys.key_prefix}encoding = "cp1251" or the like.'
        raise InputError(
            "it is neither UTF-8 nor Western text, and its code page cannot be told",
            mend,
            place=f"line {len(raw[: foreign.end()].splitlines())}",
        )
    notes.append(f"{name} is not UTF-8, and was read as Windows-1252.")
    return raw.decode("cp1252", errors="backslashreplace")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:TOP_BYTES]  # UTF-16 with no mark has a zero beside each ASCII letter
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) * FEWEST_ZEROS and not head[letters::2].count(0):
            return encoding
    return None


def _declared_encoding(raw: bytes) -> str | None:
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", raw[:DECLARATION_BYTES])
    return declared[1].decode() if declared and b"16" not in declared[1] else None
