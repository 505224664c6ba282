"""Formats that are known but not read, so that a refusal can name them and say how to convert."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ddps_sim.core.errors import InputError, listing
from ddps_sim.files.keys import FileKeys

_UNPACK = "Unpack it, and name the file inside."
_SHEET = "Save the sheet as CSV."


def _by_pandas(reader: str) -> str:
    return f'Convert it with pandas.{reader}(FILE).to_csv("out.csv", index=False).'


def _by_networkx(reader: str) -> str:
    return f'Convert it with networkx.write_gml(networkx.{reader}(FILE), "out.gml").'


_BINARY = [  # how it starts, what it is, the way out
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a spreadsheet or another office document", _SHEET),
    (rb".{257}ustar[\x00 ]", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    (rb"\x1f[\x8b\x9d]|BZh\d1AY|\xfd7zXZ", "compressed twice, or with compress", _UNPACK),
    (rb"PAR1[\x00-\x1f]", "Parquet", _by_pandas("read_parquet")),
    (rb"ARROW1\x00|FEA1\x00", "Feather", _by_pandas("read_feather")),
    (rb"<stata_dta>", "a Stata file", _by_pandas("read_stata")),
    (rb"\$FL[23]@", "an SPSS file", _by_pandas("read_spss")),
    (rb"MATLAB 7\.3", "a MATLAB 7.3 file", "Save it again with save(FILE, '-v7')."),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", "Save the table with writematrix."),
    (rb"\x93NUMPY", "a NumPy array", "Save it with numpy.savetxt, under a header."),
    (rb"\x00\x00\x08[\x01-\x04]\x00", "in the IDX format of MNIST",
     'Unpack the images and the labels, and convert them with y = numpy.fromfile(LABELS, "u1", '
     'offset=8); X = numpy.fromfile(IMAGES, "u1", offset=16).reshape(len(y), -1); '
     'numpy.savez("out.npz", X=X, y=y).'),
    (rb"\x00\x00[\x09\x0b-\x0e][\x01-\x04]\x00", "in the IDX format",
     "Load it with the idx2numpy package, and save the arrays with numpy.savez."),
    (rb"\x89HDF", "HDF5", "Load it with h5py, and save the arrays with numpy.savez."),
    (rb"CDF[\x01\x02]", "NetCDF", "Load it with xarray, and save the table as CSV."),
    (rb"SQLite format", "an SQLite database", 'Export it: sqlite3 -csv -header FILE "select ...".'),
    (rb"RD[XA]\d\n|X\n\x00\x00", "R data", "Load it in R, and save it with write.csv."),
    (rb"\x80[\x02-\x05]", "a pickle", "It can run code: load it yourself, and save it as text."),
    (rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}[\x1aM]", "a packet capture",
     "Export its times with tshark -T fields -E header=y."),
    (rb"%PDF|\{\\rtf|\x89PNG|\xff\xd8\xff", "a PDF, rich text or a picture",
     "Copy the table out of it as plain text."),
]  # fmt: skip
_TEXT = [
    (r"\Aversion https://git-lfs", "a Git LFS pointer", "Fetch the file with git lfs pull."),
    (r"\A\s*<(!doctype html|html|table)", "a web page",
     "Download the raw file, or use pandas.read_html."),
    (r"\A\s*<(\?xml|!--|[\w:]+(\s+[\w:]+=|>[\s\S]*(</|/>)))", "XML of another kind",
     _by_pandas("read_xml")),
    (r"^\s*(strict\s+)?(di)?graph\b[^\[\n,;]*\s*\{", "Graphviz DOT",
     "Convert it with gv2gml FILE > out.gml."),
    (r"^p\s+(edge|col|sp|max|min)\s+\d+\s+\d+", "DIMACS",
     "Convert it with awk '/^[ae] / {print $2, $3}' FILE."),
    (r"\A\s*dl[\s,]+n\s*=", "UCINET DL", "Export it as Pajek from UCINET or Gephi."),
    (r"^LEDA\.GRAPH", "LEDA", _by_networkx("read_leda")),
    (r"\A>>graph6<<", "graph6", _by_networkx("read_graph6")),
    (r"\A>>sparse6<<", "sparse6", _by_networkx("read_sparse6")),
    (r"\A\s*(\(tlp |nodedef>)", "Tulip or GDF", "Export it as GraphML from Gephi."),
    (r"\A\?SNDlib", "SNDlib", 'Name it with network.backbone = "sndlib/NAME".'),
    (r"^\d+ @\S+ .*-> *[<{]", "a Rocketfuel map", "Use the weights or latencies file beside it."),
    (r"^(NODE_COORD|EDGE_WEIGHT)_SECTION", "TSPLIB", "Save its distances as a square table."),
    (r"\A(---\n)?\w+:\n\s*(- |\w+:)", "YAML", "Load it with PyYAML, and save the table as CSV."),
    (r"^(traceroute6? to|Tracing route to) |^HOST:.*Loss%", "a traceroute or mtr report",
     "It has no series of probes: run ping on the last hop."),
    (r"^\[ *ID\] +Interval", "an iperf report", "It has no series of probes: run ping."),
    (r"^Sending \d+, \d+-byte ICMP", "a router's ping", "It has no times: run ping on a host."),
    # A line of JSON above a table is a title.
    (r'\A\s*(?!\{.*\}\s*\n[^\s{\[])(\[\s*[\[{]|[\[{]\s*"|\[[-\d.,\s]+\]\s*\Z)',
     "JSON of another kind", _by_pandas("read_json")),
]  # fmt: skip
# Networks whose links are a table among other things: the sign, the name, the table and its keys.
_SECTIONS = [
    (r"^function +mpc *=|^mpc\.(version|bus|branch) *=", "a MATPOWER case",
     r"^mpc\.branch *= *\[.*\n((?:[^\]\n]*\n)+)",
     {"separator": '"blank"', "columns": "{ sender = 1, receiver = 2 }", "undirected": "true"}),
    (r"\ANODES \d+[ \t]*\n\s*label\s", "a REPETITA topology", r"^EDGES \d+\s*\n((?:.+\n?)+)",
     {"unit": '"us"'}),
    (r"\ATopology: \( ?\d+ Nodes", "a BRITE topology", r"^Edges:.*\n+((?:.+\n?)+)",
     {"columns": "{ sender = 2, receiver = 3 }", "undirected": "true"}),
    (r"\A(\d+( .*)?\n)+#\n\d+ \d+", "TGF", r"^#\n((?:.+\n?)+)", {"format": '"edges"'}),
]  # fmt: skip


def top_of(text: str) -> str:
    """Enough of the start to tell the format by."""
    return text.lstrip("\n")[:9999]


def unsupported(what: str, way_out: str, expected: str) -> InputError:
    return InputError(f"it is {what}, which is not supported", f"{way_out} Use {expected}.")


def refuse_known_binary(raw: bytes, expected: str) -> None:
    for start, what, way_out in _BINARY:
        if re.match(start, raw, re.S):
            raise unsupported(what, way_out, expected)


def refuse_known_text(text: str, expected: str) -> None:
    for sign, what, way_out in _TEXT:
        if re.search(sign, top_of(text), re.M | re.I):
            raise unsupported(what, way_out, expected)


def refuse_sections(text: str, keys: FileKeys) -> None:
    """Refuse a network of several tables, and give the keys that read its links."""
    for sign, what, table, others in _SECTIONS:
        if not re.search(sign, top_of(text), re.M):
            continue
        cause = f"it is {what}, of which only the table of links can be read"
        if not (found := re.search(table, text, re.M)):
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
        raise InputError(f"it is not {what} ({error!s:.200})", mend) from None
