"""Puts every built-in method through scenarios/survival.toml, and writes the manual's table."""

import re
import warnings
from pathlib import Path

import joblib

import ddps_sim
from ddps_sim.scenario.plugins import build_catalog

SCENARIO = Path(__file__).parent.parent / "scenarios" / "survival.toml"
PAGE = Path(__file__).with_name("survival.md")
WORDS = {"converging": "✓"}
KEYS = {"nesterov": {"laziness": 0.5}}  # without which it cannot run on these weights


def runs_of(kind: str) -> list[dict]:
    scenario = ddps_sim.Scenario.load(SCENARIO, {"algorithm": {"kind": kind, **KEYS.get(kind, {})}})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that running sums do nothing for some methods
        return ddps_sim.run(scenario)["runs"][1:]


def row_of(kind: str, runs: list[dict]) -> str:
    return line([f"`{kind}`", *(WORDS.get(run["verdict"], run["verdict"]) for run in runs)])


def line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    kinds = list(build_catalog()["algorithm"])
    found = joblib.Parallel(-1)(map(joblib.delayed(runs_of), kinds))
    header = ["method", *(run["name"] for run in found[0])]
    rows = [line(header), "|---" * len(header) + "|", *map(row_of, kinds, found)]
    text = PAGE.read_text("utf-8")
    table = re.compile(r"^\| method \|.*?\n(?=\n)", re.M | re.S)
    PAGE.write_text(table.sub("\n".join(rows) + "\n", text, count=1), "utf-8", newline="\n")
