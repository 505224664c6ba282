"""Each mistake gets one message with the file, the place, the cause and the mend."""

import json
from pathlib import Path

import pytest
from helpers import command

RUN = "[[run]]\n"
MISTAKES = [
    ("roundz = 5", 'there is no key "roundz". Did you mean "rounds"?'),
    ("[netwrk]", 'Did you mean "network"?'),
    (
        'network.topology = "rign"',
        'network.topology: "rign" is not one of its choices. Did you mean "ring"?',
    ),
    (
        RUN + 'faults = [{ kind = "los" }]',
        'run.0.faults.0: there is no fault kind "los". Did you mean "loss"?',
    ),
    (RUN + 'faults = [{ kind = "loss", rat = 0.1 }]', 'Did you mean "rate"?'),
    (
        RUN + 'faults = [{ kind = "loss", rate = 20 }]',
        'run.0.faults.0.rate: a rate lies between 0 and 1, and 20 does not. Did you mean "20%"?',
    ),
    (RUN + 'faults = [{ kind = "loss", rate = nan }]', "is not a rate"),
    (RUN + "faults = [{ rate = 0.1 }]", 'has no "kind"'),
    (RUN + 'faults = [{ kind = "drop" }]', 'run.0.faults.0: the key "rounds" is missing'),
    (
        RUN + 'faults = [{ kind = "loss", links = [[1, 0]] }]',
        "run.0.faults.0: there is no link from 1 to 0",
    ),
    (RUN + 'faults = [{ kind = "loss", links = [0, 1] }]', "[sender, receiver]"),
    (RUN + 'faults = [{ kind = "crash", agents = [10] }]', 'there is no agent "10"'),
    (RUN + 'faults = [{ kind = "crash", agents = 1 }]', "could be a name, a count or a fraction"),
    (RUN + 'faults = [{ kind = "crash", links = [[0, 1]] }]', "strikes agents, not links"),
    (RUN + 'faults = [{ kind = "loss", start = "2s", end = "1s" }]', "ends before it starts"),
    (RUN + 'faults = [{ kind = "burst-loss", rate = 0.9, burst = 2 }]', "Make burst at least 9."),
    (RUN + 'faults = [{ kind = "byzantine", agents = "100%" }]', "no honest agent"),
    (RUN + 'faults = [{ kind = "noise", values = ["z"] }]', 'sends no "z"'),
    (
        RUN + 'protocol = { mode = "async", timeout = "1s" }',
        "run.0.protocol.timeout: async agents wait for nobody",
    ),
    (RUN + 'protocol = { mode = "sync", period = "1s" }', "have no period"),
    (RUN + 'protocol = { mode = "async", late = "discard" }', "nothing is late"),
    (RUN + "protocol = { period = 10 }", "run.0.protocol.period: 10 has no unit"),
    (RUN + 'protocol = { retry = "1s" }', "nothing is retransmitted"),
    (RUN + 'name = "ideal"', "always added first"),
    (RUN + 'sweep = { "faults.0.rate" = [0.1] }', "no entry"),
    (RUN + "sweep = { trials = [1] }", "not a key of a run"),
    (
        RUN
        + f'sweep = {{ "algorithm.epsilon" = {[1] * 99}, "algorithm.step.scale" = {[1] * 99} }}',
        "9,801 runs is past the limit",
    ),
    (RUN + 'recovery = "retransmit"', 'run.0: there is no key "recovery". It belongs in protocol.'),
    ("[network]\ntrials = 3", "It belongs at the top"),
    ("[sweep]", "It belongs in a [[run]]"),
    ("algorithm.step = 0.1", "step = { scale = 0.1, power = 0.5 }"),
    ("faults = [{ kind = 'crash', agents = [77] }]", "s.toml: faults.0: there is no agent"),
    ("[run]", "Start each with [[run]]"),
    ("network.latency = 5", 'network.latency: 5 has no unit. Add one, in quotes: "5ms".'),
    ('network.latency = "-5ms"', "negative"),
    ('network.latency = { kind = "normal", mean = "1ms" }', 'the key "std" is missing'),
    ("network.latency = 5ms", "line 1, column 20: it is not valid TOML"),
    ("network.edges = [[0, 1], [1, 2], [2, 1]]", "agent 1 cannot reach agent 0"),
    ("network.edges = [[0, 1, 2]]", "[sender, receiver]"),
    ('network = { topology = "ring", edges = [[0, 1]] }', "Keep one"),
    ("network.agents = 1000000000", "network.agents: 1,000,000,000 agents is past the limit"),
    (
        'network = { topology = "complete", agents = 50000 }\nproblem.features = 1',
        "links is past the limit",
    ),
    ("network.agents = 100000\nproblem.features = 50000", "estimated memory"),
    ("rounds = 0", "rounds: 0 does not fit. It should be greater than 0."),
    ("rounds = true", "rounds: it cannot be true or false"),
    ("tolerance = 1e300", "tolerance: 1e+300 is out of range"),
    ("rounds = 2.5", "rounds: 2.5 does not fit"),
    ("trials = 10000000", "past the limit"),
    ("format = 2", "format 2 is not known"),
    ("algorithm.epsilon = -1", "algorithm.epsilon: -1 does not fit"),
    ('algorithm = { kind = "dps", epsilon = 0.1 }', 'there is no key "epsilon"'),
    (
        'algorithm = "push-pull"\nproblem = { kind = "hinge", features = 2 }',
        "needs a smooth objective",
    ),
    ('problem.constraint = { kind = "box", lower = [0, 0] }', "2 entries, for 100 features"),
    ('problem.data = "gone.csv"', "problem.data: there is no file gone.csv"),
    ('problem.data = "C:\\Users\\me\\a.csv"', "Use forward slashes"),
    ('problem.data = "data\\new.csv"', "backslash"),
]


@pytest.mark.parametrize(("text", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake(text, message):
    Path("s.toml").write_text(text)
    done = command("s.toml")
    assert (done.status, done.out) == (2, "")
    assert done.err.startswith("error: s.toml: ") and done.err.count("\n") == 1
    assert message in done.err
    assert not Path("reports").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["t.toml"], 'Did you mean "s.toml"?'),
        (["s"], 'Did you mean "s.toml"?'),
        (["chek", "s.toml"], 'Did you mean "check"?'),
        (["s.toml", "--set", "rounds"], "not KEY=VALUE"),
        (["s.toml", "--set", "run.3.name=x"], "--set run.3.name: there is no list"),
        (["s.toml", "--out", "s.toml"], "Choose another folder"),
        (["s.toml", "--trace", "s.toml"], "is there already"),
        (["s.toml", "--jobs", "0"], "from 1"),
        (["s.toml", "--trace", "t", "--engine", "array"], "needs every event"),
        (["report", "."], "there is no file results.json"),
        (["example", "losy"], 'Did you mean "lossy"?'),
    ],
)
def test_a_mistake_on_the_command_line(words, message):
    Path("s.toml").write_text("rounds = 5")
    done = command(*words)
    assert done.status == 2 and message in done.err
    assert Path("s.toml").read_text() == "rounds = 5"


@pytest.mark.parametrize(
    "fault", ["'crash', start = '50s'", "'drop', rounds = [9]", "'loss', links = []"]
)
def test_a_fault_that_never_acts_gets_a_warning(fault):
    Path("s.toml").write_text(
        f"rounds = 5\nproblem.constraint.radius = 2\nfaults = [{{ kind = {fault} }}]"
    )
    done = command("s.toml")
    assert done.status == 0 and "never acts" in done.err


def test_json_stays_clean_under_an_extreme_delay(capfd):
    Path("s.toml").write_text(
        "rounds = 5\nfaults = [{ kind = 'delay', time = '1s' }]\n"
        "protocol = { period = '6ms', late = 'use' }"
    )
    assert json.loads(command("s.toml", "--json").out)["runs"][1]["warnings"] == []
    assert capfd.readouterr() == ("", "")


def test_overrides_and_forgiving_spellings():
    text = 'name = "Été"\r\n[[run]]\r\nname = "a"\r\n'
    text += 'faults = [{ kind = "Burst_Loss ", rate = "20 %" }]'
    Path("é.toml").write_bytes(text.encode("utf-16"))
    sets = [
        "rounds=7",
        "network.latency=2 ms",
        "run.a.protocol.recovery=Running Sum",
        "run.0.faults.0.burst=3",
    ]
    scenario = json.loads(command("é.toml", "--json", *(f"--set={s}" for s in sets)).out)[
        "scenario"
    ]
    (fault,), protocol = (scenario["run"][0][key] for key in ("faults", "protocol"))
    assert (scenario["name"], scenario["rounds"]) == ("Été", 7)
    assert (fault["kind"], fault["rate"], fault["burst"]) == ("burst-loss", 0.2, 3)
    assert (protocol["recovery"], protocol["period"]) == ("running-sum", "3ms")
