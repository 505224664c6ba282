"""The end of a batch as records: one for each trial."""

from itertools import compress

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.network.timeline import NONE, MessageCounts
from ddps_sim.problems.optimum import minimise
from ddps_sim.results import trial_records as records
from ddps_sim.results.replay_records import AgentCurves
from ddps_sim.solver.monitor import METRICS, Goal, Monitor
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.task import Task

MOST_NAMED = 50
LATELY = 0.75  # a link is silent if it has delivered nothing since this share of the run


class TrialRecords:
    """Reads the records of each trial off a monitor and a solver that have finished."""

    def __init__(self, monitor: Monitor, solver: Solver, task: Task, goal: Goal, size: int) -> None:
        graph, self._objective, self._goal, self._size = task.graph, task.objective, goal, size
        self._metrics, self._optima = monitor.own_metrics(), dict[bytes, np.ndarray | None]()
        self._solver = solver
        self._monitor, self._graph, self._names = monitor, graph, np.array(graph.names)
        self._finals, self._samples = monitor.finish().T.tolist(), np.array(monitor.samples)
        assert solver.routes
        newest = solver.routes.newest.reshape(len(self._finals), graph.links)
        self._silent = (newest < LATELY * newest.max(axis=1, initial=0, keepdims=True)).sum(axis=1)
        self._accounts, self._distortions = None, solver.distortions
        if solver.mass:
            solver.mass.count_in_flight()
            self._accounts = solver.mass.ledger.totals()

    def _stalled(self, counts: MessageCounts) -> bool:
        return bool(counts.waits) or len(counts.gone) == self._graph.agents

    def trial(
        self, at: int, counts: MessageCounts, keep_estimates: bool, fingerprint: str, seconds: float
    ) -> records.Trial:
        monitor, clock, names = self._monitor, self._monitor.clock, self._graph.names
        counted, (residual, gap, consensus, _) = monitor.counted[at], self._finals[at]
        reached_round, reached_time = monitor.reached[at].tolist()
        reached, updates = reached_round != NONE and not self._stalled(counts), clock.updates[at]
        round, wait = (
            _span(clock.total[at, k], updates.sum(), clock.longest[at, k]) for k in (0, 1)
        )
        latency = _span(
            counts.total_latency, counts.delivered + counts.late, counts.longest_latency
        )
        mass = {name: np.linalg.norm(sums[at]) for name, sums in (self._accounts or {}).items()}
        return records.Trial(
            residual=residual,
            gap=gap,
            consensus=consensus,
            sim_time=int(clock.time[at]) / 1e9,
            wall_time=seconds,
            rounds=clock.last_round[at],
            rounds_to_tolerance=reached_round if reached else None,
            time_to_tolerance=reached_time / 1e9 if reached else None,
            x=monitor.estimates[at].tolist() if keep_estimates else None,
            survivors=self._survivors(at, counts.gone),
            test=self._objective.test_scores(monitor.estimates[at, counted].mean(axis=0)),
            metrics={
                name: own[at] for name, own in zip(self._goal.metrics, self._metrics, strict=True)
            },
            distortion=self._distortion(at),
            bytes_sent=counts.sent * self._size,
            messages=records.Messages.model_validate(counts, from_attributes=True),
            overhead=records.Overhead.model_validate(counts, from_attributes=True),
            timing=records.Timing(round=round, wait=wait, latency=latency),
            mass=records.Mass.model_validate(mass) if mass else None,
            agents_measured=counted.sum(),
            agents_left_out=self._names[~counted][:MOST_NAMED].tolist(),
            agents_gone=self._names[sorted(counts.gone)][:MOST_NAMED].tolist(),
            all_gone=len(counts.gone) == self._graph.agents,
            updates=records.Updates(
                fewest=updates[counted].min(),
                most=updates[counted].max(),
                first_done=int(clock.done_at[at, counted].min()) / 1e9,
            ),
            silent_links=self._silent[at],
            waits=[
                records.Wait.model_validate({"round": k, "agent": names[to], "for": names[origin]})
                for k, link in sorted(counts.waits)[:MOST_NAMED]
                for origin, to in [self._graph.pairs[link]]
            ],
            fingerprint=fingerprint,
        )

    def _distortion(self, at: int) -> dict[str, float]:
        largest: dict[str, float] = {}
        for fault in self._distortions:
            total, count = fault.sizes.reshape(2, len(self._finals), -1)[:, at].sum(axis=1)
            size = total / max(count, 1) / np.sqrt(self._monitor.initial.mean())
            largest[fault.kind] = max(size, largest.get(fault.kind, 0))
        return largest

    def survivors_optimum(self, at: int, gone: list[int]) -> tuple[np.ndarray, np.ndarray] | None:
        """Which agents are honest and alive, and the optimum of their data. None if that is all."""
        left = self._monitor.honest[at].copy()
        left[gone] = False
        if left.all() or not left.any():
            return None
        if (key := left.tobytes()) not in self._optima:
            try:
                self._optima[key] = minimise(self._objective, 1.0 * left, self._goal.optimum.x).x
            except InputError:
                self._optima[key] = None
        return None if (x := self._optima[key]) is None else (left, x)

    def _survivors(self, at: int, gone: list[int]) -> records.Survivors | None:
        if not (found := self.survivors_optimum(at, gone)):
            return None
        objective, (left, x) = self._objective, found
        distance = np.linalg.norm(self._monitor.estimates[at, left] - x)
        initial = np.linalg.norm(objective.start[left] - x)
        initial = initial if initial > 1e-8 else np.sqrt(left.sum())
        estimates = self._monitor.estimates[at]
        apart = np.linalg.norm(estimates[left] - estimates[gone].mean(axis=0)) if gone else None
        return records.Survivors(
            residual=distance / initial,
            to_the_gone=None if apart is None else apart / initial,
            value=objective.weighted(x, 1.0 * left)[0],
            connected=self._graph.connected(agents=left),
        )

    def history(self, at: int, counts: MessageCounts) -> records.History:
        """That of a stalled trial ends when it does, even if its batch goes on."""
        rounds = np.array(self._monitor.rounds)
        kept = (rounds <= self._monitor.clock.last_round[at]) | (not self._stalled(counts))
        names = (*METRICS, *self._goal.metrics)
        columns = dict(zip(names, self._samples[kept, :, at].T.tolist(), strict=True))
        if silence := self._solver.silence:
            unsent = silence.unsent(at, np.array(self._monitor.steps)[kept])
            columns["messages"] = (columns["messages"] - unsent).tolist()
        columns[records.GRADIENTS] = np.array(self._monitor.gradients)[kept, at].round(6).tolist()
        scores = [each[at] for each in compress(self._monitor.held_out, kept)]
        for key in ("loss", "accuracy"):
            if scores and scores[0][key] is not None:
                columns[f"{records.HELD_OUT}-{key}"] = [each[key] for each in scores]
        columns["bytes"] = [int(messages) * self._size for messages in columns["messages"]]
        return records.History(round=rounds[kept].tolist(), **columns)

    def signs(self, at: int, counts: MessageCounts) -> records.Diagnostics:
        weights = self._solver.least_weights
        return records.Diagnostics(
            state_sizes=[float(sizes[at]) for sizes in self._monitor.state_sizes],
            least_weight=None
            if weights is None
            else weights.reshape(len(self._finals), -1)[at].min(),
            crashes=sum(not alive for *_, alive in counts.changes),
        )

    def agent_curves(self) -> AgentCurves:
        monitor, samples = self._monitor, self._monitor.agent_samples or []
        curves = {key: rounded(np.vstack([s[key] for s in samples]).T) for key in samples[0]}
        names = self._names[monitor.followed].tolist()
        ends = np.array(
            [monitor.estimates[0, monitor.counted[0]].mean(axis=0), self._goal.optimum.x]
        )
        losses = self._objective.losses(ends) + self._objective.penalties(ends)[:, None] / len(
            self._names
        )
        own, optimal = losses[:, monitor.followed].tolist()
        numbers = monitor.followed.tolist()
        return AgentCurves(
            names=names,
            numbers=numbers,
            round=monitor.rounds,
            own_loss=own,
            optimal_loss=optimal,
            **curves,
        )


def _span(total: float, count: int, longest: int) -> records.Span:
    return records.Span(mean=float(total) / max(int(count), 1) / 1e9, max=int(longest) / 1e9)


def rounded(values: np.ndarray) -> list:
    """To the six figures that a picture can use."""
    scale = 10 ** (5 - np.floor(np.log10(np.abs(values).clip(1e-16, 1e5))))
    return (np.rint(values * scale) / scale).tolist()
