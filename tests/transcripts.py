"""Compares output with its record. `make transcripts` records a change that is meant."""

import json
import os
import re
from pathlib import Path

import pytest
from helpers import CASES

TRANSCRIPTS = CASES / "transcripts"
NUMBER = re.compile(r"((?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?)")
# These follow the machine: its speed, its libraries, and what it has compiled so far.
KEYS_OF_THE_MACHINE = ("wall_time", "engine", "versions", "digest", "memory")
WORDS_OF_THE_MACHINE = re.compile(r"[\d.,]+ \S?s\W+(simpy|array)\b|^.* \.\.\.$|about \S+ .B")
WHOLE = 3  # items of a list


def sample(value):
    """Of a long list, only its length and its first, middle and last items."""
    if isinstance(value, dict):
        return {key: sample(item) for key, item in value.items() if key not in KEYS_OF_THE_MACHINE}
    if isinstance(value, float):
        return float(f"{value:.4g}")
    if not isinstance(value, list):
        return value
    if len(value) <= WHOLE:
        return list(map(sample, value))
    return [f"{len(value)} items", *map(sample, (value[0], value[len(value) // 2], value[-1]))]


def lines_of(table):
    return [f"{key}: {json.dumps(item, ensure_ascii=False)}" for key, item in sample(table).items()]


def split(text):
    """The words and the numbers. The width of a column may follow a rounding error."""
    parts = NUMBER.split(text)
    words = [" ".join(re.sub("─+|--+", "─", part).split()) for part in parts[::2]]
    return words, list(map(float, parts[1::2]))


def assert_on_record(name, lines):
    text = "".join(f"{WORDS_OF_THE_MACHINE.sub('', line).rstrip()}\n" for line in lines)
    text = text.replace(str(Path.cwd()), ".")
    record = TRANSCRIPTS / f"{name}.txt"
    if os.environ.get("RECORD"):
        record.write_text(re.sub("\n\n+", "\n\n", text), "utf-8")
    words, numbers = split(text)
    recorded_words, recorded_numbers = split(record.read_text("utf-8"))
    assert words == recorded_words
    assert numbers == pytest.approx(recorded_numbers, rel=2e-3, abs=1e-7)
