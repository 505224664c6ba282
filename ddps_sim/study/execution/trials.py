"""The end of a batch as records: one for each trial."""

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.network.timeline import NONE, MessageCounts
from ddps_sim.problems.optimum import minimise
from ddps_sim.results import trial_records as records
from ddps_sim.results.replay_records import AgentCurves
from ddps_sim.solver.goal import Goal
from ddps_sim.solver.monitor import Monitor
from ddps_sim.solver.simulation import Simulation
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task
from ddps_sim.study.replay.plane import rounded
from ddps_sim.study.replay.recorder import AT_THE_OPTIMUM, ReplayRecorder, SurvivorsOptimum

Array = np.ndarray
MOST_NAMED = 50  # agents or waits
LATELY = 0.75  # a link is silent if it has delivered nothing since this share of the run


class TrialRecords:
    """Reads the records of each trial off a simulation that has finished."""

    def __init__(
        self,
        simulation: Simulation,
        monitor: Monitor,
        task: Task,
        conditions: Conditions,
        goal: Goal,
    ) -> None:
        self._solver = solver = simulation.solver
        self._clock = simulation.clock
        self._monitor = monitor
        self._graph = task.graph
        self._objective = task.objective
        self._message_size = conditions.message_size
        self._goal = goal
        self._samples = monitor.history()
        self._end = monitor.at_the_end()
        self._tolerance = monitor.tolerance()
        self._state_sizes = monitor.state_sizes()
        self._last_metrics = monitor.own_metrics(self._clock.last_round, self._clock.time)
        self._optima: dict[bytes, Array | None] = {}  # by which agents survive

        self._counts = simulation.engine.counts
        self._silent_agents = None
        if solver.silence and conditions.lists_fates:
            self._counts = [solver.silence.counts(*each) for each in enumerate(self._counts)]
            self._silent_agents = solver.silence.silent
        self._accounts: dict[str, Array] = {}
        if solver.mass:
            solver.mass.count_in_flight()
            self._accounts = solver.mass.ledger.totals()

    def batch(
        self,
        fingerprints: list[str],
        seconds: float,
        keep_estimates: bool,
        recorder: ReplayRecorder | None,
    ) -> records.BatchRecord:
        """`seconds` is each trial's share of the time that the batch took."""
        trials = range(len(self._counts))
        first = self._counts[0]
        survivors = self._survivors_optimum(0)
        replay = basis = None
        if recorder:
            last_round = int(self._clock.last_round[0])
            if first.waits and last_round not in recorder.due:
                self._monitor.show_the_end(recorder)
            replay, basis = recorder.record(first, last_round, self._silent_agents, survivors)
        iterates = self._monitor.iterates
        return records.BatchRecord(
            trials=[self._trial(at, fingerprints[at], seconds, keep_estimates) for at in trials],
            histories=list(map(self._history, trials)),
            diagnostics=list(map(self._diagnostics, trials)),
            agents=self._agent_curves() if self._goal.each_agent else None,
            replay=replay,
            basis=None if basis is None else basis.tolist(),
            survivors_optimum=survivors.x.tolist() if survivors else None,
            changes=[(agent, time / 1e9, alive) for agent, time, alive in first.changes],
            iterates=list(np.stack(iterates, axis=1)) if iterates else [],
            drew_numbers=self._solver.drew_numbers,
            why_in_python=self._solver.why_in_python,
        )

    def _all_gone(self, counts: MessageCounts) -> bool:
        return len(counts.gone) == self._graph.agents

    def _stalled(self, counts: MessageCounts) -> bool:
        return bool(counts.waits) or self._all_gone(counts)

    def _trial(
        self, at: int, fingerprint: str, seconds: float, keep_estimates: bool
    ) -> records.Trial:
        counts = self._counts[at]
        counted = self._monitor.counted[at]
        estimates = self._monitor.estimates[at]
        names = self._graph.name_array
        reached_round, reached_time = self._tolerance.since[at].tolist()
        reached = reached_round != NONE and not self._stalled(counts)
        mass = {name: np.linalg.norm(sums[at]) for name, sums in self._accounts.items()}
        target = self._goal.target
        last = np.flatnonzero(self._kept(at))[-1]
        final = {name: column[last, at] for name, column in self._samples.items()}
        del final["movement"]
        return records.Trial(
            **target.reading(self._end[target.shortfall][0, at]),
            gap=self._end["gap"][0, at],
            consensus=self._end["consensus"][0, at],
            final=final,
            sim_time=int(self._clock.time[at]) / 1e9,
            wall_time=seconds,
            rounds=self._clock.last_round[at],
            rounds_to_tolerance=reached_round if reached else None,
            time_to_tolerance=reached_time / 1e9 if reached else None,
            x=estimates.tolist() if keep_estimates else None,
            survivors=self._survivors(at),
            test=self._objective.test_scores(estimates[counted].mean(axis=0)),
            metrics={name: values[at] for name, values in self._last_metrics.items()},
            distortion=self._distortion(at),
            bytes_sent=counts.sent * self._message_size,
            messages=records.Messages.model_validate(counts, from_attributes=True),
            overhead=records.Overhead.model_validate(counts, from_attributes=True),
            timing=self._timing(at),
            mass=records.Mass.model_validate(mass) if mass else None,
            agents_measured=counted.sum(),
            agents_left_out=names[~counted][:MOST_NAMED].tolist(),
            agents_gone=names[sorted(counts.gone)][:MOST_NAMED].tolist(),
            all_gone=self._all_gone(counts),
            updates=self._updates(at),
            silent_links=self._silent_links(at),
            waits=[self._wait(round, link) for round, link in sorted(counts.waits)[:MOST_NAMED]],
            fingerprint=fingerprint,
        )

    def _timing(self, at: int) -> records.Timing:
        counts = self._counts[at]
        updates = self._clock.updates[at].sum()
        all_rounds, all_waits = self._clock.total[at]
        longest_round, longest_wait = self._clock.longest[at]
        arrivals = counts.delivered + counts.late
        return records.Timing(
            round=_span(all_rounds, updates, longest_round),
            wait=_span(all_waits, updates, longest_wait),
            latency=_span(counts.total_latency, arrivals, counts.longest_latency),
        )

    def _updates(self, at: int) -> records.Updates:
        counted = self._monitor.counted[at]
        updates = self._clock.updates[at, counted]
        first_done = int(self._clock.done_at[at, counted].min())
        return records.Updates(
            fewest=updates.min(), most=updates.max(), first_done=first_done / 1e9
        )

    def _silent_links(self, at: int) -> int:
        assert self._solver.routes
        newest = self._solver.routes.newest.reshape(len(self._counts), self._graph.links)[at]
        return int((newest < LATELY * newest.max(initial=0)).sum())

    def _wait(self, round: int, link: int) -> records.Wait:
        sender, receiver = self._graph.pairs[link]
        names = self._graph.names
        return records.Wait.model_validate(
            {"round": round, "agent": names[receiver], "for": names[sender]}
        )

    def _distortion(self, at: int) -> dict[str, float]:
        """For each kind of fault, the largest over the values that it strikes."""
        unit = np.sqrt(self._monitor.initial.mean())
        largest: dict[str, float] = {}
        for fault in self._solver.distortions:
            total, count = fault.sizes.reshape(2, len(self._counts), -1)[:, at].sum(axis=1)
            largest[fault.kind] = max(total / max(count, 1) / unit, largest.get(fault.kind, 0))
        return largest

    def _survivors_optimum(self, at: int) -> SurvivorsOptimum | None:
        """None if every agent is honest and alive, or if none is, or with no fixed optimum."""
        optimum = self._goal.target.fixed_optimum
        left = self._monitor.honest[at].copy()
        left[self._counts[at].gone] = False
        if left.all() or not left.any() or optimum is None:
            return None
        key = left.tobytes()
        if key not in self._optima:
            try:
                self._optima[key] = minimise(self._objective, 1.0 * left, optimum.x).x
            except InputError:
                self._optima[key] = None
        x = self._optima[key]
        return None if x is None else SurvivorsOptimum(left, x)

    def _survivors(self, at: int) -> records.Survivors | None:
        found = self._survivors_optimum(at)
        if found is None:
            return None
        left = found.agents
        estimates = self._monitor.estimates[at]
        initial = np.linalg.norm(self._objective.start[left] - found.x)
        if initial <= AT_THE_OPTIMUM:
            initial = np.sqrt(left.sum())
        to_the_gone = None
        if gone := self._counts[at].gone:
            to_the_gone = np.linalg.norm(estimates[left] - estimates[gone].mean(axis=0)) / initial
        value, _ = self._objective.weighted(found.x, 1.0 * left)
        return records.Survivors(
            residual=np.linalg.norm(estimates[left] - found.x) / initial,
            to_the_gone=to_the_gone,
            value=value,
            connected=self._graph.connected(agents=left),
        )

    def _kept(self, at: int) -> Array:
        """The samples of a stalled trial end when it does, even if its batch goes on."""
        rounds = np.array(self._monitor.rounds)
        last = self._clock.last_round[at] if self._stalled(self._counts[at]) else rounds[-1]
        return rounds <= last

    def _history(self, at: int) -> records.History:
        kept = self._kept(at)
        columns = {name: table[kept, at].tolist() for name, table in self._samples.items()}
        return records.History(round=np.array(self._monitor.rounds)[kept].tolist(), **columns)

    def _diagnostics(self, at: int) -> records.Diagnostics:
        least_weight = None
        if self._solver.least_weights is not None:
            least_weight = self._solver.least_weights.reshape(len(self._counts), -1)[at].min()
        target = self._goal.target
        own = {name: column[:, at] for name, column in self._samples.items()}
        second_half = np.array(self._monitor.rounds) >= self._monitor.rounds[-1] / 2
        return records.Diagnostics(
            errors=target.error_of(own).tolist(),
            standing_error=target.standing_error(own["time"][second_half]),
            state_size=self._state_sizes[at],
            least_weight=least_weight,
            crashes=sum(not alive for _, _, alive in self._counts[at].changes),
        )

    def _agent_curves(self) -> AgentCurves:
        monitor = self._monitor
        objective = self._objective
        followed = monitor.followed
        groups = monitor.agent_curves
        curves = {name: rounded(np.vstack([each[name] for each in groups]).T) for name in groups[0]}
        if optimum := self._goal.target.fixed_optimum:
            mean = monitor.estimates[0, monitor.counted[0]].mean(axis=0)
            points = np.array([mean, optimum.x])
            shares = objective.penalties(points)[:, None] / objective.agents
            own_loss, optimal_loss = (objective.losses(points) + shares)[:, followed].tolist()
            curves |= {"own_loss": own_loss, "optimal_loss": optimal_loss}
        return AgentCurves(
            names=self._graph.name_array[followed].tolist(),
            numbers=followed.tolist(),
            round=monitor.rounds,
            **curves,
        )


def _span(total: float, count: int, longest: int) -> records.Span:
    """From nanoseconds."""
    return records.Span(mean=float(total) / max(int(count), 1) / 1e9, max=int(longest) / 1e9)
