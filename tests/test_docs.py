"""The manual's examples run, its links lead somewhere, and its pictures of the code are true."""

import ast
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, command

import ddps_sim
from ddps_sim.core.limits import LIMITS
from ddps_sim.scenario.plugins import build_catalog

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)


def squeezed(text):
    return " ".join(text.split())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_examples_run(page, request):
    """A block that starts with `# name.ext` is a file. An `output` block quotes what came last.

    A command that says it takes minutes is left to the tests of that command.
    """
    shutil.copytree(ROOT / "scenarios", "scenarios")
    if page.name in ("labs.md", "protocols.md", "algorithms.md", "problems.md", "plugins.md"):
        request.getfixturevalue("verdicts_only")
    output, names, checked = "", {}, 0
    for language, body in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# (\w+\.\w+)\n", body):
            Path(named[1]).write_text(body[named.end() :], "utf-8")
        elif language == "python":
            exec(body, names)
            checked += 1
        elif language == "output":
            for part in re.split(r"\s\.\.\.\s", body):
                assert squeezed(part) in squeezed(output)
        elif language == "sh":
            for line in body.splitlines():
                if words := re.match(
                    r"(?:\S*ddps-sim|python -m ddps_sim) (?!play|.*--scheduler|.*# .*minute)(.*)",
                    line,
                ):
                    done = command(*shlex.split(words[1], comments=True))
                    assert done.status == 0, done.err
                    output, checked = done.out, checked + 1
    assert checked or page.name in ("architecture.md", "performance.md", "play.md", "worst-case.md")


@each_page
def test_links_lead_somewhere(page):
    text = page.read_text("utf-8")
    links = re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", text)
    links += [(name, "") for name in re.findall(r'<img src="([^"]+)"', text)]
    assert links
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_is_current():
    for name, text in runpy.run_path(ROOT / "docs" / "make_reference.py")["pages"]().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run `make docs`"


def test_the_limits_and_the_public_names_are_documented():
    limits, python = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("your-files.md", "python.md")
    )
    assert all(f"| {what} | {most:,} |" in limits for what, most in LIMITS.items())
    assert all(getattr(ddps_sim, name) and f"`{name}" in python for name in ddps_sim.__all__)


STAGES = (
    "core files topology faults problems algorithms scenario spec network solver planning "
    "results diagnosis study report api play cli"
)


def imports():
    for path in (ROOT / "ddps_sim").glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ddps_sim."):
                stage = path.relative_to(ROOT / "ddps_sim").parts[0]
                yield stage, node.module.split(".")[1], {alias.name for alias in node.names}


def test_imports_run_one_way():
    order = STAGES.split()
    assert not [(a, b) for a, b, _ in imports() if order.index(b) > order.index(a)]
    assert not {b for a, b, _ in imports() if a == "network"} & {"algorithms", "problems"}
    assert {b for a, b, _ in imports() if a == "report"} == {"core", "results", "report"}


def test_no_stage_asks_for_a_built_in_kind():
    kinds = {part.__name__ for family in build_catalog().values() for part in family.values()}
    for stage, source, names in imports():
        made = {"Drop"} if stage == "study" else set()  # a search makes these, and asks nothing
        assert source in (stage, "results") or not names & (kinds - made), stage


def test_each_class_says_what_it_is_and_has_a_name_of_its_own():
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "ddps_sim").rglob("*.py"))
    classes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    assert not [each.name for each in classes if not ast.get_docstring(each)]
    names = [each.name.lstrip("_") for each in classes]
    assert not {name for name in names if names.count(name) > 1}
