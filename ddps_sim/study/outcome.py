"""The end of a batch as plain data: one record for each trial."""

from typing import Any

import numpy as np

from ddps_sim.graph import Graph
from ddps_sim.solver.history import METRICS, History, Spans
from ddps_sim.solver.solver import Solver
from ddps_sim.timeline import NONE, Tally
from ddps_sim.units import significant

MOST_NAMED = 50


def describe_trials(
    history: History, solver: Solver, tallies: list[Tally], graph: Graph, keep_estimates: bool
) -> list[dict[str, Any]]:
    finals, estimates = history.measure(solver), history.estimates(solver)
    rounds, samples = np.array(history.rounds), np.array(history.samples)
    counted, silent = history.counted(solver), solver.silent_links()
    names = np.array(graph.names)

    records = []
    for trial, tally in enumerate(tallies):
        last, arrived = int(history.last_round[trial]), tally.delivered + tally.late
        # The history of a stalled trial ends when it does, even if its batch goes on.
        stalled = bool(tally.waits) or len(tally.gone) == graph.agents
        kept = rounds <= last if stalled else slice(None)
        reached_round, reached_time = history.reached[trial].tolist()
        reached = reached_round != NONE and not stalled
        updates = history.updates[trial][counted[trial]]
        records.append(
            {
                **dict(zip(METRICS[2:5], finals[:3, trial].tolist(), strict=True)),
                "sim_time": int(history.time[trial]) / 1e9,
                "rounds": last,
                "rounds_to_tolerance": reached_round if reached else None,
                "time_to_tolerance": reached_time / 1e9 if reached else None,
                "x": estimates[trial].tolist() if keep_estimates else None,
                "messages": _fields(tally, "sent", "delivered", "dropped", "late", "redundant"),
                "overhead": _fields(tally, "duplicates", "retransmissions", "acks"),
                "timing": {
                    "round": _spans(history.round_spans, trial),
                    "wait": _spans(history.wait_spans, trial),
                    "latency": _seconds(tally.total_latency, arrived, tally.longest_latency),
                },
                "mass": _mass(solver, trial),
                "agents_measured": int(counted[trial].sum()),
                "agents_left_out": names[~counted[trial]][:MOST_NAMED].tolist(),
                "agents_gone": names[sorted(tally.gone)][:MOST_NAMED].tolist(),
                "updates": {
                    "fewest": int(updates.min()),
                    "most": int(updates.max()),
                    "first_done": int(history.done_at[trial][counted[trial]].min()) / 1e9,
                },
                "silent_links": int(silent[trial]),
                "stalled": stalled,
                "waits": [
                    {"round": round, "agent": names[to].item(), "for": names[origin].item()}
                    for round, link in sorted(tally.waits)[:MOST_NAMED]
                    for origin, to in [graph.pairs[link]]
                ],
                "history": {
                    "round": rounds[kept].tolist(),
                    **dict(zip(METRICS, samples[kept, :, trial].T.tolist(), strict=True)),
                },
            }
        )
    return records


def _fields(tally: Tally, *names: str) -> dict[str, int]:
    return {name: int(getattr(tally, name)) for name in names}


def _seconds(total: float, count: int, longest: int) -> dict[str, float]:
    return {"mean": float(total) / max(int(count), 1) / 1e9, "max": int(longest) / 1e9}


def _spans(spans: Spans, trial: int) -> dict[str, float]:
    return _seconds(spans.total[trial], spans.count[trial], spans.longest[trial])


def _mass(solver: Solver, trial: int) -> dict[str, float] | None:
    """The length of each account of the ledger."""
    if solver.ledger is None:
        return None
    return {
        name: float(np.linalg.norm(sums[trial])) for name, sums in solver.ledger.totals().items()
    }


def agent_curves(history: History, graph: Graph) -> dict[str, Any]:
    """Each curve is [agent][sample], to the six figures that a picture can use."""
    curves = {
        key: [
            [significant(v, 6) for v in row]
            for row in np.transpose([s[key] for s in history.agent_samples])
        ]
        for key in history.agent_samples[0]
    }
    return {"names": [graph.names[a] for a in history.followed], "round": history.rounds, **curves}
