"""ARFF, as a table. SciPy reads what it declares, and the rows keep their lines for messages."""

import io
import re

from ddps_sim.core.errors import InputError
from ddps_sim.files.formats import parsing
from ddps_sim.files.keys import FileKeys
from ddps_sim.files.tables.cells import Cells
from ddps_sim.files.tables.separators import split

_QUOTED = re.compile(r"""("[^"]*")|(?<![^\s,])'((?:\\.|[^'\\])*)'""")


def is_arff(text: str) -> bool:
    return re.match(r"(\s*%.*\n)*\s*@relation\s", text.lstrip(), re.I) is not None


def _in_double_quotes(found: re.Match[str]) -> str:
    double_quoted, in_single_quotes = found.groups()
    return double_quoted or '"' + in_single_quotes.replace('"', "") + '"'


def read_arff(text: str, keys: FileKeys) -> tuple[Cells, set[int]]:
    """The table, and the columns that it declares to be classes."""
    from scipy.io import arff

    head, *body = re.split(r"(?im)^[ \t]*@data\b.*", text, maxsplit=1)
    declared = "\n".join(line.strip() for line in head.replace('"', "'").split("\n"))
    # SciPy knows no strings or dates, and no classes beyond ASCII. Only the kind matters here.
    declared = re.sub(r"(?im)^(@attribute\s+('.*?'|\S+?))\s*(\{.*\}.*)$", r"\1 {x}", declared)
    declared = re.sub(r"(?im)^(@attribute\s+('.*?'|\S+))\s+(string|date).*", r"\1 real", declared)
    with parsing("valid ARFF"):
        _, meta = arff.loadarff(io.StringIO(f"{declared}\n@data\n"))
    data_line = head.count("\n") + 1
    lines = {
        number: _QUOTED.sub(_in_double_quotes, line)
        for number, line in enumerate("".join(body).split("\n"), start=data_line)
        if line.strip()[:1] not in ("", "%")
    }
    if not lines or not meta.names():
        raise InputError("it has no attributes or no rows", "Give it @attribute and @data.")
    if any(line.lstrip().startswith("{") for line in lines.values()):
        mend = "Save it from Weka as LIBSVM, or through the filter SparseToNonSparse."
        raise InputError("it is sparse ARFF, which is not supported", mend)
    first_row = next(iter(lines.values()))
    separator = keys.separator or ("," if "," in first_row else " ")
    rows, numbers = split([*lines.values()], [*lines], separator)
    names = [name.strip("'") for name in meta.names()]
    classes = {column for column, kind in enumerate(meta.types()) if kind == "nominal"}
    return Cells(names, rows, numbers, keys, separator, header_line=data_line), classes
