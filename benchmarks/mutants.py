"""Puts small random faults into a copy of the package, and counts those that the quick tests catch.

Cosmic Ray makes the mutations. Run it with `make mutants`.
"""

import argparse
import ast
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import zip_longest
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple
from xml.etree import ElementTree

import coverage

ROOT = Path(__file__).parent.parent
COPIED = ("ddps_sim", "tests", "scenarios", "docs", "benchmarks", "README.md", "pyproject.toml")
COMPILED = {
    "compiled",
    "in_place",
    "exact",
    "inlined",
    "low_level",
}  # the decorators of the loops that Numba compiles
# Arithmetic that is turned into one of these mostly just raises an error, which any test catches.
TOO_EASY = (
    "_BitOr",
    "_BitAnd",
    "_BitXor",
    "_LShift",
    "_RShift",
    "_Pow",
    "_Is",
    "_IsNot",
    "_Invert",
)
CAUGHT = "caught"
ENDLESS = 60  # seconds. No quick test takes so long, unless a mutation keeps a loop from ending
SETTINGS = """
[cosmic-ray]
module-path = "ddps_sim"
timeout = 1
excluded-modules = []
test-command = ""
distributor = { name = "local" }
"""


class Mutation(NamedTuple):
    """One change to one place in the source."""

    file: str
    line: int
    column: int
    operator: str
    occurrence: int


def call(folder: Path, *words: object, **options: object) -> subprocess.CompletedProcess:
    """A program of this environment, which sees the package in that folder."""
    program = str(Path(sys.executable).with_name(str(words[0])))
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [program, *map(str, words[1:])]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, **options
    )


def copy_project(folder: Path) -> Path:
    folder.mkdir()
    for name in (*COPIED, "reports/figures"):
        if (ROOT / name).is_dir():
            skipped = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, folder / name, ignore=skipped)
        else:
            shutil.copy(ROOT / name, folder)
    return folder


def all_mutations(folder: Path) -> list[Mutation]:
    (folder / "settings.toml").write_text(SETTINGS)
    call(folder, "cosmic-ray", "init", "settings.toml", "mutations.sqlite", check=True)
    lines = call(folder, "cosmic-ray", "dump", "mutations.sqlite", check=True).stdout.splitlines()
    found = [json.loads(line)[0]["mutations"][0] for line in lines]
    return sorted(
        Mutation(each["module_path"], *each["start_pos"], each["operator_name"], each["occurrence"])
        for each in found
    )


def left_out(file: Path) -> list[ast.AST]:
    """The compiled loops, and the annotations, which are never run."""
    nodes = []
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        decorators = {ast.unparse(each) for each in getattr(node, "decorator_list", ())}
        if decorators & COMPILED:
            nodes += [node, *node.decorator_list]
        nodes += filter(None, [getattr(node, "annotation", None), getattr(node, "returns", None)])
    return nodes


def draw(folder: Path, count: int, luck: random.Random) -> list[Mutation]:
    """Every place is as likely as any other, however many ways there are to change it."""
    mutations = all_mutations(folder)
    skipped = {file: left_out(folder / file) for file in {each.file for each in mutations}}
    places = defaultdict(list)
    for each in mutations:
        at = (each.line, each.column)
        is_skipped = any(
            (node.lineno, node.col_offset - 1) <= at < (node.end_lineno, node.end_col_offset)
            for node in skipped[each.file]
        )
        if not is_skipped and not each.operator.endswith(TOO_EASY):
            places[each.file, at].append(each)
    return [luck.choice(places[place]) for place in luck.sample(list(places), count)]


def durations_in(report: Path) -> dict[str, float]:
    """How many seconds each test took, from pytest's JUnit report."""
    return {
        f"{case.get('classname').replace('.', '/')}.py::{case.get('name')}": float(case.get("time"))
        for case in ElementTree.parse(report).iter("testcase")
    }


def tests_for(mutation: Mutation, reached: coverage.CoverageData, folder: Path) -> set[str]:
    """Those that reach its line. For a line that is run on import, those that reach its file."""
    by_line = reached.contexts_by_lineno(str(folder / mutation.file))
    statements = [
        node
        for node in ast.walk(ast.parse((folder / mutation.file).read_text("utf-8")))
        if isinstance(node, ast.stmt) and node.lineno <= mutation.line <= node.end_lineno
    ]
    first = max((node.lineno for node in statements), default=mutation.line)
    contexts = {each for line in range(first, mutation.line + 1) for each in by_line.get(line, ())}
    if "" in contexts or not contexts or not statements or is_a_definition(statements[-1]):
        contexts = {each for own in by_line.values() for each in own}
    return {context.rpartition("|")[0] for context in contexts} - {""}


def likeliest_first(tests: set[str], durations: dict[str, float]) -> list[str]:
    """The quickest test of every test function, then the second quickest, and so on."""
    by_function = defaultdict(list)
    for test in sorted(tests, key=lambda test: (durations.get(test, 0), test)):
        by_function[test.partition("[")[0]].append(test)
    rounds = zip_longest(*by_function.values())
    return [test for each in rounds for test in each if test]


def is_a_definition(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.FunctionDef | ast.ClassDef)


def outcome_of(mutation: Mutation, tests: list[str], folder: Path, seconds: float) -> str:
    """What the tests make of a mutation. With no tests named, all of them are run."""
    path = folder / mutation.file
    original = path.read_text("utf-8")
    call(folder, "cosmic-ray", "apply", mutation.file, mutation.operator, mutation.occurrence)
    changed = path.read_text("utf-8").splitlines()[mutation.line - 1].strip()
    (folder / "tests.txt").write_text("\n".join(tests))
    try:
        words = ("-x", "-q", f"--timeout={ENDLESS}", "--timeout-method=thread", "@tests.txt")
        done = call(folder, "pytest", *words, timeout=seconds)
    except subprocess.TimeoutExpired:
        return f"NOT CAUGHT IN TIME: {changed}"
    finally:
        path.write_text(original, "utf-8")
    if "ERROR: not found" in done.stderr:  # pytest then fails, and has run nothing
        return f"NOT TRIED: {changed}"
    return f"MISSED: {changed}" if done.returncode == 0 else CAUGHT


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--seconds", type=float, default=600, help="for the tests of one mutation")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folders = [copy_project(Path(scratch).resolve() / str(at)) for at in range(options.jobs)]
        first = folders[0]
        covering = ("--cov=ddps_sim", "--cov-context=test", "--cov-report=", "--junitxml=run.xml")
        with ThreadPoolExecutor() as pool:
            drawing = pool.submit(draw, first, options.count, random.Random(options.seed))
            unchanged = call(first, "pytest", "-q", "-n", options.jobs, *covering)
        mutations = drawing.result()
        if unchanged.returncode:
            sys.exit(f"The tests fail before anything is changed:\n{unchanged.stdout[-3000:]}")
        reached = coverage.CoverageData(first / ".coverage")
        reached.read()
        durations = durations_in(first / "run.xml")
        work = [
            (mutation, likeliest_first(tests_for(mutation, reached, first), durations))
            for mutation in mutations
        ]
        free: SimpleQueue[Path] = SimpleQueue()
        for folder in folders:
            free.put(folder)

        def is_caught(job: tuple[Mutation, list[str]]) -> bool:
            mutation, tests = job
            folder = free.get()
            outcome = outcome_of(mutation, tests, folder, options.seconds)
            free.put(folder)
            print(f"{mutation.file}:{mutation.line} {mutation.operator[5:]} {outcome}", flush=True)
            return outcome == CAUGHT

        with ThreadPoolExecutor(options.jobs) as pool:
            caught = sum(pool.map(is_caught, work))
    print(f"The tests caught {caught} of {len(mutations)}. Read the others: some change nothing.")


if __name__ == "__main__":
    main()
