"""JSON that is not a graph: how to tell it from a table, and how to make a table of it."""

import json
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ddps_sim.files.commands import filled_in, in_python

if TYPE_CHECKING:
    from ddps_sim.files.text import Contents

MOST_BYTES = 50_000_000  # a larger file is not loaded just to word its refusal
MOST_DEPTH = 8  # of the objects that are searched for a table

_START = re.compile(r'\s*(\[\s*[\[{]|[\[{]\s*"|\[([-+\d.,\seE]|null|NaN|true|false)+(\]\s*)?\Z)')
_ABOVE_A_TABLE = re.compile(r"\s*(\{.*\})\s*\n(?!,\s*\{)[^\s{\[]")
_STRING = re.compile(r'"(?:\\.|[^"\\])*"')

_LOAD = "data = json.load(open($file, 'rb'))"
_LOAD_LINES = "data = [json.loads(line) for line in open($file, 'rb') if line.strip()]"
_TO_CSV = "to_csv('$out.csv', index=False)"
_BY_HAND = "Save the values that you need as CSV, under a header."


def has_json_title(top: str) -> bool:
    """Whether the first line is a whole JSON object with something else below, as in k7 files."""
    found = _ABOVE_A_TABLE.match(top)
    if not found:
        return False
    marks = _STRING.sub("", found[1])
    return marks.count("{") == marks.count("}")


def is_json(top: str) -> bool:
    return _START.match(top) is not None and not has_json_title(top)


def json_advice(file: "Contents") -> tuple[str, str]:
    """What the file is, and the way out. A command is given only if it suits what is inside."""
    what = "JSON of another kind"
    data, load = _loaded(file)
    if isinstance(data, dict) and {"start", "intervals", "end"} <= data.keys():
        return "the JSON report of iperf3", _iperf_advice(data)
    if _is_adjacency(data):
        save = (
            "graph = networkx.DiGraph({a: list(map(str, data[a])) for a in data}); "
            "networkx.write_gml(graph, '$out.gml')"
        )
        return what, filled_in(in_python(f"import json, networkx; {load}; {save}", "gml"), file)
    tables = list(_tables(data, "data", MOST_DEPTH))
    if not tables:
        return what, _BY_HAND
    _, table, has_names = max(tables, key=lambda found: found[0])
    save = _TO_CSV if has_names else "to_csv('$out.csv', index=False, header=False)"
    advice = in_python(f"import json, pandas; {load}; $table.{save}", "csv")
    return what, filled_in(advice, file, table=table)


def _loaded(file: "Contents") -> tuple[Any, str]:
    """The data, or None if it is too large or damaged, and the code that loads it."""
    if file.size > MOST_BYTES:
        return None, ""
    raw = file.read()
    try:
        return json.loads(raw), _LOAD
    except (ValueError, RecursionError):
        pass
    try:
        return [json.loads(line) for line in raw.split(b"\n") if line.strip()], _LOAD_LINES
    except (ValueError, RecursionError):
        return None, ""


def _iperf_advice(report: dict[str, Any]) -> str:
    advice = "It has no series of probes: run ping."
    try:
        totals = report["end"]["sum"]
        rate = totals["lost_packets"] / totals["packets"]
    except (LookupError, TypeError, ArithmeticError):
        return advice
    return f'{advice} For its loss alone, set a fault with kind = "loss" and rate = {rate:.3g}.'


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _all_are(kind: type, values: Any) -> bool:
    """Whether it is a list that is not empty, and holds only this kind."""
    if not isinstance(values, list) or not values:
        return False
    return all(isinstance(value, kind) for value in values)


def _is_row(values: Any) -> bool:
    return isinstance(values, list) and all(map(_is_plain, values))


def _is_adjacency(data: Any) -> bool:
    """Whether each key is an agent, with a list of the other keys that it sends to."""
    if not isinstance(data, dict) or not all(map(_is_row, data.values())):
        return False
    receivers = {str(name) for names in data.values() for name in names}
    return bool(receivers) and receivers <= data.keys()


def _tables(data: Any, code: str, depth: int) -> Iterator[tuple[int, str, bool]]:
    """For each table in it: its cells, code that makes it a DataFrame, and whether it has names."""
    if _all_are(dict, data):
        yield _records(data, code)
    elif _all_are(list, data) and all(map(_is_row, data)):
        yield sum(map(len, data)), f"pandas.DataFrame({code})", False
    elif data and _is_row(data):
        yield len(data), f"pandas.DataFrame({code})", False
    elif isinstance(data, dict) and depth:
        if cells := _cells_in_columns(list(data.values())):
            yield cells, f"pandas.DataFrame({code})", True
        for key, value in data.items():
            if key == "data" and _has_headings(data):
                named = f"pandas.DataFrame({code}['data'], columns={code}['columns'])"
                yield len(value) * len(data["columns"]), named, True
            else:
                yield from _tables(value, f"{code}[{key!r}]", depth - 1)


def _has_headings(data: dict[str, Any]) -> bool:
    """Whether "columns" names the cells of the rows in "data", as pandas may write a table."""
    if not _is_row(data.get("columns")) or not _all_are(list, data["data"]):
        return False
    return all(len(row) == len(data["columns"]) for row in data["data"])


def _cells_in_columns(columns: list[Any]) -> int:
    """0 unless they are lists of one length, or objects with the same keys."""
    if _all_are(dict, columns) and all(column.keys() == columns[0].keys() for column in columns):
        columns = [list(column.values()) for column in columns]
    if not all(map(_is_row, columns)) or len(set(map(len, columns))) != 1:
        return 0
    return sum(map(len, columns))


def _records(records: list[dict[str, Any]], code: str) -> tuple[int, str, bool]:
    """If each record has a list of records under one key, those are the rows."""
    for key in records[0]:
        if not all(isinstance(record.get(key), list) for record in records):
            continue
        inner = [row for record in records for row in record[key]]
        if not _all_are(dict, inner):
            continue
        taken = {name for row in inner for name in row}
        beside = [
            name
            for name in records[0]
            if name not in taken and all(_is_plain(record.get(name, [])) for record in records)
        ]
        cells = sum(len(row) + len(beside) for row in inner)
        return cells, f"pandas.json_normalize({code}, {key!r}, {beside!r})", True
    return sum(map(len, records)), f"pandas.json_normalize({code})", True
