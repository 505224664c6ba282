"""The folder of results, in which only our own files are ever replaced."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ddps_sim.core.errors import InputError
from ddps_sim.core.storage import write_files

SAVED = ("history.csv", "report.html", "results.json")
GLANCE = 64_000  # bytes read from each end of a file
_FIRST_RELEASE = {  # which put no mark on its exports
    "report.html": rb"<style>:root \{ --ink: #1c2430; --faint: #5d6878;",
    "table.md": rb"\A\| run \|[^\n]* vs ideal \|",
    "table.tex": rb"\A\\begin\{tabular\}\S+\s+\\toprule\s+run &[^\n]* vs ideal &",
}
_MARKS = {
    ".json": rb'"versions":\s*\{\s*"ddps-sim":',
    ".csv": rb"\Arun,trial,round,time,messages,residual,gap,consensus,lost_mass",
    ".html": rb'<meta name="generator" content="ddps-sim">',
    ".toml": rb"\A# Written by ddps-sim (worst|limit)\.",
    ".md": rb"\A<!-- From ddps-sim\.",
    ".tex": rb"\A% From ddps-sim\.",
    ".pdf": rb"/Creator \(ddps-sim\)",
    ".svg": rb"<dc:title>ddps-sim</dc:title>",
    ".png": rb"Software\x00ddps-sim",
}


def save_files(folder: Path, contents: Mapping[str, str | bytes | None]) -> None:
    refuse_to_replace(folder, contents)
    write_files(folder, contents)


def refuse_to_replace(
    folder: Path,
    names: Iterable[str],
    inputs: Iterable[Path] = (),
    mend: str = "Move it, or choose another folder with --out.",
) -> None:
    inputs = list(inputs)
    for path in (folder / name for name in names):
        if any(path.resolve() == other.resolve() for other in inputs):
            raise InputError(f"the results would replace {path}, which this study uses", mend)
        taken = path.exists() or path.is_symlink()
        if taken and not _is_ours(path):
            raise InputError(f"{path} would be replaced, and ddps-sim did not write it", mend)


def _is_ours(path: Path) -> bool:
    if _shows(path, _MARKS[path.suffix]):
        return True
    if path.name in _FIRST_RELEASE:
        return _shows(path, _FIRST_RELEASE[path.name])
    if path.name in SAVED or not _shows(path, rb"Matplotlib"):
        return False
    # A figure of the first release is known only by the files beside it.
    return any(_shows(path.with_name(name), mark) for name, mark in _FIRST_RELEASE.items())


def _shows(path: Path, mark: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(GLANCE)
        file.seek(max(len(head), path.stat().st_size - GLANCE))
        tail = file.read()
    return bool(re.search(mark, head + tail))
