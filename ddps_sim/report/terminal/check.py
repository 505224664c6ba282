"""The output of `check`."""

import math

from ddps_sim.core.errors import counted
from ddps_sim.core.parts import DEFAULT_KINDS
from ddps_sim.core.units import for_age, show_bytes
from ddps_sim.report.labels import broken_in_words
from ddps_sim.report.terminal.report import show_setup
from ddps_sim.report.terminal.screen import Screen
from ddps_sim.results.command_records import Analysis, CheckedRun, CheckRecord

PAPERS_METHOD = DEFAULT_KINDS["algorithm"]
LEAST_RATE = 1e-9  # a mixing rate of 0 has no logarithm
MOST_RATE = 1 - 1e-15  # and that of 1 cannot be divided by


def show_check(data: CheckRecord, screen: Screen) -> None:
    show_setup(data, screen)
    screen.heading("The graph")
    screen.pairs(_graph(data.analysis))
    for run in data.runs:
        screen.heading(run.name)
        screen.pairs(_run(run))
    if all(run.algorithm != PAPERS_METHOD for run in data.runs):
        return
    screen.console.print()
    screen.say(
        "The proof also needs ε below the paper's bound, and steps whose squares have a finite "
        "sum. Practical choices meet neither, and steps of 1/√k are the paper's own advice.",
        "dim",
    )


def _graph(facts: Analysis) -> list[tuple[str, str]]:
    degrees = "in-degree {} to {}, out-degree {} to {}".format(*facts.in_degree, *facts.out_degree)
    balance = "balanced"
    if facts.unbalanced_agents:
        balance = f"unbalanced at {counted(facts.unbalanced_agents, 'agent')}"
    rate = facts.mixing_rate
    bounded_rate = min(max(rate, LEAST_RATE), MOST_RATE)
    tenfold = max(1, math.log(0.1) / math.log(bounded_rate))
    return [
        ("Connectivity", "strongly connected"),
        ("Balance", f"{balance}; {degrees}"),
        (
            "Weights",
            "A is doubly stochastic" if facts.doubly_stochastic else "A is not doubly stochastic",
        ),
        ("Paper's bound", f"ε < Υ = 10^{facts.log10_paper_bound:.1f}"),
        ("True limit", f"ε < {facts.epsilon_limit:.3g} on a perfect network"),
        ("Best", f"ε = {facts.epsilon_best:g}"),
        (
            "Mixing rate",
            f"{rate:.6g} at the best ε, so disagreement falls tenfold in "
            f"{counted(round(tenfold), 'round')}",
        ),
    ]


def _run(run: CheckedRun) -> list[tuple[str, str]]:
    rows = [("Runs as", f"{run.algorithm}, {run.mode}")]
    if run.epsilon_limit:
        age = for_age(run.staleness)
        words = f"the limit is {run.epsilon_limit:.3g}{age}"
        if between := run.epsilon_limit_between:
            words += " (a test run puts it between {:.2g} and {:.2g})".format(*between)
        rows.append(("ε", f"{run.epsilon:g}; {words}" if run.epsilon else words))
    if run.stability:
        rows.append(("Stability", run.stability))
    if run.algorithm == PAPERS_METHOD and not run.breaks:
        rows.append(("The proof", "Its assumptions about the network and the steps hold."))
    for at, broken in enumerate(run.breaks):
        rows.append(("The proof" if at == 0 else "", broken_in_words(broken)))
    if run.predicted_residual is not None:
        rows.append(("Floor", f"the residual will settle at {run.predicted_residual:.3g}"))
    if run.weighting:
        rows.append(("Weights", run.weighting))
    rows.append(("Memory", f"about {show_bytes(run.memory)}, besides Python's own"))
    return rows + [("Warning", warning) for warning in run.warnings]
