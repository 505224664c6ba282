"""One study for each kind of fault, to compare what a message costs in each."""

LOSS = {"kind": "loss", "rate": 0.1}
SUMS = {"recovery": "running-sum"}
CRASH = {"kind": "crash", "agents": [7], "start": "2s"}
AGENTS, TRIALS, ROUNDS = 50, 8, 1000

RUNS = {
    "10% loss, running sums": ([LOSS], SUMS),
    "`async`, with loss and stragglers": (
        [LOSS, {"kind": "straggler", "agents": "20%", "factor": 3}],
        SUMS | {"mode": "async"},
    ),
    "`retransmit`": ([LOSS], {"recovery": "retransmit"}),
    "`retransmit` under `sync`": ([LOSS], {"recovery": "retransmit", "mode": "sync"}),
    "`bandwidth`": ([{"kind": "bandwidth"}], SUMS),
    "`burst-loss`": ([{"kind": "burst-loss"}], SUMS),
    "`switching`": ([{"kind": "switching", "up": 0.9}], SUMS),
    "`churn`": ([{"kind": "churn", "up": "2s", "down": "100ms"}], SUMS),
    "`crash`": ([CRASH], SUMS),
    "`crash` with `evict`": ([CRASH], SUMS | {"evict": "100ms"}),
    "`quantize`": ([{"kind": "quantize", "rounding": "random"}], {}),
    "`noise`": ([{"kind": "noise"}], {}),
    "`corrupt`": ([{"kind": "corrupt"}], {}),
    "`byzantine`": ([{"kind": "byzantine", "agents": "10%"}], {}),
}


def study(name: str) -> dict:
    faults, protocol = RUNS[name]
    return {
        "rounds": ROUNDS,
        "trials": TRIALS,
        "look_ahead": 1,
        "network": {
            "agents": AGENTS,
            "latency": {"kind": "lognormal", "median": "5ms"},
            "compute": {"kind": "uniform", "low": "0.5ms", "high": "1.5ms"},
        },
        "problem": {"features": 10},
        "algorithm": {"epsilon": 0.02, "step": {"scale": 0.05}},
        "run": [{"faults": faults, "protocol": protocol}],
    }
