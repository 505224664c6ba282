"""The manual's examples run, its links lead somewhere, and its pictures of the code are true."""

import ast
import graphlib
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, command

import ddps_sim
from ddps_sim.limits import LIMITS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)


def squeezed(text):
    return " ".join(text.split())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_examples_run(page):
    """A block that starts with `# name.ext` is a file. An `output` block quotes what came last."""
    shutil.copytree(ROOT / "scenarios", "scenarios")
    output, names, checked = "", {}, 0
    for language, body in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# (\w+\.\w+)\n", body):
            Path(named[1]).write_text(body[named.end() :], "utf-8")
        elif language == "python":
            exec(body, names)
            checked += 1
        elif language == "output":
            for part in body.split("\n...\n"):
                assert squeezed(part) in squeezed(output)
        elif language == "sh":
            for line in body.splitlines():
                if words := re.match(
                    r"(?:\S*ddps-sim|python -m ddps_sim) (?!.*--scheduler)(.*)", line
                ):
                    done = command(*shlex.split(words[1], comments=True))
                    assert done.status == 0, done.err
                    output, checked = done.out, checked + 1
    assert checked or page.name in ("architecture.md", "performance.md")


@each_page
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert links and all((page.parent / link).exists() for link in links)


def test_the_reference_is_current():
    for name, text in runpy.run_path(ROOT / "docs" / "make_reference.py")["pages"]().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run `make docs`"


def test_the_limits_and_the_public_names_are_documented():
    limits, python = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("your-files.md", "python.md")
    )
    assert all(f"| {what} | {most:,} |" in limits for what, most in LIMITS.items())
    assert all(getattr(ddps_sim, name) and f"`{name}" in python for name in ddps_sim.__all__)


def test_imports_run_one_way():
    imports = {}
    for path in (ROOT / "ddps_sim").rglob("*.py"):
        layer = path.relative_to(ROOT / "ddps_sim").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ddps_sim."):
                imports.setdefault(layer, set()).add(node.module.split(".")[1])
    list(graphlib.TopologicalSorter({k: v - {k} for k, v in imports.items()}).static_order())
    assert "network" not in imports["solver"]
    assert not {"solver", "algorithms", "problems"} & imports["network"]
    assert imports["report"] <= {"report", "errors", "units"}
