"""Formats that are known but not read, so that a refusal can name them and say how to convert."""

import pickletools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple

from ddps_sim.core.errors import InputError, listing
from ddps_sim.files.commands import filled_in, in_a_shell, in_python
from ddps_sim.files.keys import FileKeys
from ddps_sim.files.other_json import is_json, json_advice

if TYPE_CHECKING:
    from ddps_sim.files.text import Contents

TOP_BYTES = 400  # enough to tell a binary format or an encoding by
TOP_CHARACTERS = 9999  # enough to tell a format of text by
MOST_QUOTED = 200  # characters of another library's error
MOST_LISTED = 20  # names that a refusal lists, where the user must choose among them


class _Format(NamedTuple):
    """A format that is not read."""

    sign: str  # a pattern that gives it away
    what: str
    way_out: str  # with the $names that `filled_in` knows


class _Sectioned(NamedTuple):
    """A network whose links are one table among other things."""

    sign: str
    what: str
    table: str  # a pattern whose first group is the table
    keys: dict[str, str]  # that read the table, with their values in TOML


def _by_pandas(reader: str) -> str:
    return in_python(f"import pandas; pandas.{reader}.to_csv('$out.csv', index=False)", "csv")


def _by_networkx(reader: str) -> str:
    graph = f"networkx.{reader}($file)"
    return in_python(f"import networkx; networkx.write_gml({graph}, '$out.gml')", "gml")


_UNPACK = "Unpack it, and name the file inside."
_PYARROW = " This needs the pyarrow package."
_FROM_MNIST = (
    "Unpack the images and the labels. Then run `import numpy; y = numpy.fromfile(LABELS, 'u1', "
    "offset=8); X = numpy.fromfile(IMAGES, 'u1', offset=16).reshape(len(y), -1); "
    "numpy.savez('$out.npz', X=X, y=y)` in Python, with their paths in quotes for IMAGES and "
    "LABELS, and name $out.npz instead."
)
_FROM_NUMPY = in_python(
    "import numpy; numpy.savetxt('$out.csv', numpy.load($file), '%s', ',')", "csv"
)
_FROM_SQLITE = (
    "To save each of its tables, run `import pandas, sqlite3; db = sqlite3.connect($file); "
    "[pandas.read_sql(f'select * from [{name}]', db).to_csv(f'$out-{name}.csv', index=False) "
    "for (name,) in db.execute('select name from sqlite_master where type = ?', ['table'])]` "
    "in Python, and name one of the files $out-*.csv instead."
)
_FROM_PICKLE = (
    "A pickle can run code, so load it only if you trust it. In Python, run `import pickle; "
    "data = pickle.load(open($file, 'rb'), encoding='latin1')`. If it holds several things, "
    "take the one that you need, as in `data = data[-1]`. Save an array or a list of rows with "
    "`import numpy; numpy.savetxt('$out.csv', data, '%s', ',')`, a DataFrame with "
    "`data.to_csv('$out.csv', index=False)`, or a graph with "
    "`import networkx; networkx.write_gml(data, '$out.gml', str)`, and name that file instead."
)
_BINARY = [
    _Format(
        r"PK\x03\x04|\xd0\xcf\x11\xe0",
        "a spreadsheet or another office document",
        "Save the sheet as CSV.",
    ),
    _Format(r".{257}ustar[\x00 ]", "a tar archive", _UNPACK),
    _Format(r"7z\xbc\xaf", "a 7z archive", _UNPACK),
    _Format(r"Rar!\x1a", "a RAR archive", _UNPACK),
    _Format(r"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    _Format(r"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    _Format(r"\x1f[\x8b\x9d]|BZh\d1AY|\xfd7zXZ", "compressed twice, or with compress", _UNPACK),
    _Format(r"PAR1[\x00-\x1f]", "Parquet", _by_pandas("read_parquet($file)") + _PYARROW),
    _Format(r"ARROW1\x00|FEA1\x00", "Feather", _by_pandas("read_feather($file)") + _PYARROW),
    _Format(r"<stata_dta>", "a Stata file", _by_pandas("read_stata($file)")),
    _Format(r"\$FL[23]@", "an SPSS file", "Save it from SPSS or PSPP as CSV."),
    _Format(r"MATLAB 7\.3", "a MATLAB 7.3 file", "Save it again from MATLAB with the option -v7."),
    _Format(r"MATLAB \d\.\d MAT", "a MATLAB file", "Save the table from MATLAB as CSV."),
    _Format(r"\x93NUMPY", "a NumPy array", _FROM_NUMPY),
    _Format(r"\x00\x00\x08[\x01-\x04]\x00", "in the IDX format of MNIST", _FROM_MNIST),
    _Format(
        r"\x00\x00[\x09\x0b-\x0e][\x01-\x04]\x00",
        "in the IDX format",
        "Load it with the idx2numpy package, and save the arrays as .npz.",
    ),
    _Format(r"\x89HDF", "HDF5", "Load it with the h5py package, and save the arrays as .npz."),
    _Format(r"CDF[\x01\x02]", "NetCDF", "Load it with xarray, and save the table as CSV."),
    _Format(r"SQLite format", "an SQLite database", _FROM_SQLITE),
    _Format(r"RD[XA]\d\n|X\n\x00\x00", "R data", "Load it in R, and save the table as CSV."),
    _Format(r"\x80[\x02-\x05]", "a pickle", _FROM_PICKLE),
    _Format(
        r"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}[\x1aM]",
        "a packet capture",
        "Export its times from Wireshark as CSV.",
    ),
    _Format(
        r"%PDF|\{\\rtf|\x89PNG|\xff\xd8\xff",
        "a PDF, rich text or a picture",
        "Copy the table out of it as plain text.",
    ),
]
_TEXT = [
    _Format(
        r"\Aversion https://git-lfs",
        "a Git LFS pointer",
        "Fetch the real file with Git LFS, or download it from the repository's web page.",
    ),
    _Format(
        r"\A\s*<(!doctype html|html|table)",
        "a web page",
        "Download the raw file, or copy the page's table into a spreadsheet and save it as CSV.",
    ),
    _Format(
        r"\A\s*<(\?xml|!--|[\w:]+(\s+[\w:]+=|>[\s\S]*(</|/>)))",
        "XML of another kind",
        _by_pandas("read_xml($file, xpath='.//ROW', parser='etree')")
        + " Put the name of the element that holds one row for ROW.",
    ),
    _Format(
        r"^\s*(strict\s+)?(di)?graph\b[^\[\n,;]*\s*\{",
        "Graphviz DOT",
        in_a_shell("gv2gml", "gml") + " This needs Graphviz.",
    ),
    _Format(
        r"^p\s+(edge|col|sp|max|min)\s+\d+\s+\d+",
        "DIMACS",
        in_a_shell("awk '$1 ~ /^[ae]$/ {print $2, $3}'", "txt"),
    ),
    _Format(r"\A\s*dl[\s,]+n\s*=", "UCINET DL", "Export it as Pajek from UCINET or Gephi."),
    _Format(r"^LEDA\.GRAPH", "LEDA", _by_networkx("read_leda")),
    _Format(r"\A>>graph6<<", "graph6", _by_networkx("read_graph6")),
    _Format(r"\A>>sparse6<<", "sparse6", _by_networkx("read_sparse6")),
    _Format(r"\A\s*(\(tlp |nodedef>)", "Tulip or GDF", "Export it as GraphML from Gephi."),
    _Format(r"\A\?SNDlib", "SNDlib", 'Name it with network.backbone = "sndlib/NAME".'),
    _Format(
        r"^\d+ @\S+ .*-> *[<{]", "a Rocketfuel map", "Use the weights or latencies file beside it."
    ),
    _Format(
        r"^(NODE_COORD|EDGE_WEIGHT)_SECTION", "TSPLIB", "Save its distances as a square table."
    ),
    _Format(
        r"\A(---\n)?\w+:\n\s*(- |\w+:)", "YAML", "Load it with PyYAML, and save the table as CSV."
    ),
    _Format(
        r"^(traceroute6? to|Tracing route to) |^HOST:.*Loss%",
        "a traceroute or mtr report",
        "It has no series of probes: run ping on the last hop.",
    ),
    _Format(r"^\[ *ID\] +Interval", "an iperf report", "It has no series of probes: run ping."),
    _Format(
        r"^Sending \d+, \d+-byte ICMP", "a router's ping", "It has no times: run ping on a host."
    ),
]
_SECTIONED = [
    _Sectioned(
        r"^function +mpc *=|^mpc\.(version|bus|branch) *=",
        "a MATPOWER case",
        r"^mpc\.branch *= *\[.*\n((?:[^\]\n]*\n)+)",
        {"separator": '"blank"', "columns": "{ sender = 1, receiver = 2 }", "undirected": "true"},
    ),
    _Sectioned(
        r"\ANODES \d+[ \t]*\n\s*label\s",
        "a REPETITA topology",
        r"^EDGES \d+\s*\n((?:.+\n?)+)",
        {"unit": '"us"'},
    ),
    _Sectioned(
        r"\ATopology: \( ?\d+ Nodes",
        "a BRITE topology",
        r"^Edges:.*\n+((?:.+\n?)+)",
        {"columns": "{ sender = 2, receiver = 3 }", "undirected": "true"},
    ),
    _Sectioned(r"\A(\d+( .*)?\n)+#\n\d+ \d+", "TGF", r"^#\n((?:.+\n?)+)", {"format": '"edges"'}),
]
_PICKLED_CONTAINERS = {"MARK", "EMPTY_LIST", "EMPTY_DICT", "EMPTY_TUPLE"}


def top_of(text: str) -> str:
    """Enough of the start to tell the format by."""
    return text.lstrip("\n")[:TOP_CHARACTERS]


def unsupported(what: str, way_out: str, expected: str) -> InputError:
    return InputError(f"it is {what}, which is not supported", f"{way_out} Use {expected}.")


def refuse_known_binary(file: "Contents", expected: str) -> None:
    start = file.read(TOP_BYTES)
    for sign, what, way_out in _BINARY:
        if re.match(sign.encode(), start, re.S):
            raise unsupported(what, filled_in(way_out, file), expected)
    if _is_old_pickle(start):
        raise unsupported("a pickle", filled_in(_FROM_PICKLE, file), expected)


def _is_old_pickle(start: bytes) -> bool:
    """Protocols 0 and 1 have no signature. Their instructions are listed here, and never run."""
    has_container = False
    has_memo = False  # a pickler numbers what it writes, from 0 or 1
    ends_there = False
    # The start may end in the middle of an instruction, and plain text may look like a bad escape.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        for instruction, argument, position in pickletools.genops(start):
            has_container |= instruction.name in _PICKLED_CONTAINERS
            has_memo |= instruction.name in ("PUT", "BINPUT") and argument in (0, 1)
            ends_there = start[position:].strip() == b"."
    return has_container and (has_memo or ends_there)


def refuse_known_text(text: str, file: "Contents", expected: str) -> None:
    top = top_of(text)
    for sign, what, way_out in _TEXT:
        if re.search(sign, top, re.M | re.I):
            raise unsupported(what, filled_in(way_out, file), expected)
    if is_json(top):
        what, way_out = json_advice(file)
        raise unsupported(what, way_out, expected)


def refuse_sections(text: str, keys: FileKeys) -> None:
    """Refuse a network of several tables, and give the keys that read its links."""
    for sign, what, table, others in _SECTIONED:
        if not re.search(sign, top_of(text), re.M):
            continue
        cause = f"it is {what}, of which only the table of links can be read"
        found = re.search(table, text, re.M)
        if not found:
            raise InputError(cause, f"Choose the lines of that table with {keys.key_prefix}lines.")
        first = text.count("\n", 0, found.start(1)) + 1
        last = first + found[1].rstrip().count("\n")
        wanted = {"lines": f'"{first}-{last}"'}
        wanted |= {key: value for key, value in others.items() if key not in keys.model_fields_set}
        settings = listing(f"{keys.key_prefix}{key} = {value}" for key, value in wanted.items())
        raise InputError(cause, f"To read it, set {settings}.")


@contextmanager
def parsing(what: str, mend: str = "Export it again.") -> Iterator[None]:
    """Around another library's parser, which may raise anything at a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is not {what} ({str(error)[:MOST_QUOTED]})", mend) from None
