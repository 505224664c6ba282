"""What each command prints and saves is kept on record, so that no change to it goes unseen.

Other tests show that the numbers are right. `make transcripts` records a change that is meant.
"""

import json
from pathlib import Path

import pytest
from helpers import command
from transcripts import assert_on_record, lines_of

NO_FAULTS = "small.toml --set run.0.faults=[]"
COMMANDS = {
    "run": ["faults.toml --out out", "report out --format md"],
    "check": ["check faults.toml"],
    "sweeps": ["sweeps.toml --out out", "report out --format tex"],
    "explain": ["small.toml --explain --out out"],
    "limit": [
        "limit small.toml --vary faults.0.rate --between 0 0.9",
        "limit small.toml --vary network.latency --between 1ms 2s",
        "limit small.toml --vary network.agents --between 2 9",
    ],
    "limit_under_attack": [
        f"limit {NO_FAULTS} --vary algorithm.epsilon --between 0.4 2"
        " --drops 20% --longest-period 2 --effort 0.002"
    ],
    "worst_drops": [f"worst {NO_FAULTS} --drops 20% --longest-period 4 --effort 0.003 --out out"],
    "worst_place": ["worst small.toml --place 0 --out out"],
}
MOST_RUNS = 7
pytestmark = pytest.mark.usefixtures("with_the_scenarios")


def saved_files():
    for path in sorted(Path().glob("out/*")):
        yield f"== {path.name}"
        text = path.read_text("utf-8")
        if path.suffix == ".json":
            results = json.loads(text)
            runs = results.pop("runs")
            for table in (results, *runs[: MOST_RUNS if len(runs) <= MOST_RUNS else 2]):
                yield from lines_of(table)
        elif path.suffix == ".csv":
            yield from text.splitlines()[:2] + text.splitlines()[-1:]
        elif path.suffix != ".html":
            yield from text.splitlines()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_does_what_is_on_record(name):
    lines = []
    for words in COMMANDS[name]:
        done = command(*words.split())
        assert done.status == 0, done.err
        lines += [f"$ ddps-sim {words}", *done.out.splitlines(), *done.err.splitlines()]
    assert_on_record(name, [*lines, *saved_files()])
