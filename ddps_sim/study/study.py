"""A scenario made ready to run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ddps_sim.core.errors import located
from ddps_sim.planning.plan import plan_runs
from ddps_sim.results.records import Analysis, BatchRecord, CheckedRun, CheckRecord, StudyRecord
from ddps_sim.results.saved import Histories
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.study import workers
from ddps_sim.study.batch import Batch, run_batch
from ddps_sim.study.batching import cut_into_batches
from ddps_sim.study.checkpoint import Checkpoint, study_digest
from ddps_sim.study.options import Options
from ddps_sim.study.overview import describe_study
from ddps_sim.study.summary import describe_plan, summarise
from ddps_sim.study.trace import open_trace

Advance = Callable[[int], None]
"""Told how many more rounds are done, of `Study.work`."""


class Study:
    def __init__(self, scenario: Scenario, options: Options | None = None) -> None:
        self._scenario, self.options = scenario, options or Options()
        engine = "simpy" if self.options.trace else self.options.engine
        with self._guarded():
            self.plans = plan_runs(scenario, engine)
            self.batches = cut_into_batches(self.plans, self.options)
        self.instance = self.plans[0].instance
        self.work = sum(batch.work for batch in self.batches)
        self._overview = describe_study(self.instance, self.plans)
        self.digest = study_digest(
            self._overview.scenario.plain(), self._overview.versions, self.batches
        )

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with (
            located(self._scenario.file or ""),
            blaming_plugins(self._scenario.parts()),
            threadpool_limits(1),
        ):
            yield

    def warnings(self) -> list[str]:
        """Each once, with the first run that it concerns."""
        runs: dict[str, list[str]] = {}
        for plan in self.plans:
            for warning in plan.setup.warnings:
                runs.setdefault(warning, []).append(plan.entry.name)
        return [
            f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {warning}"
            for warning, names in runs.items()
        ]

    def check(self) -> CheckRecord:
        """All that is known without simulating."""
        graph, spectrum = self.instance.topology.graph, self.instance.spectrum()
        with self._guarded():
            runs = [
                CheckedRun(**dict(describe_plan(plan)), epsilon_limit=plan.epsilon_limit)
                for plan in self.plans
            ]
            analysis = Analysis(
                strongly_connected=True,  # any other graph has been refused
                unbalanced_agents=(graph.in_degree != graph.out_degree).sum(),
                doubly_stochastic=graph.doubly_stochastic,
                in_degree=(graph.in_degree.min(), graph.in_degree.max()),
                out_degree=(graph.out_degree.min(), graph.out_degree.max()),
                log10_paper_bound=spectrum.log10_paper_bound,
                epsilon_limit=spectrum.limit,
                epsilon_best=spectrum.best,
                mixing_rate=spectrum.rate(spectrum.best),
            )
        return CheckRecord(**dict(self._overview), analysis=analysis, runs=runs)

    def run(
        self, advance: Advance, checkpoint: Checkpoint | None
    ) -> tuple[StudyRecord, Histories, Any]:
        done = {}
        if checkpoint:
            with self._guarded():
                done = checkpoint.resume(self.batches) if self.options.resume else {}
                checkpoint.begin()
        advance(sum(batch.work for batch in self.batches if batch.name in done))
        waiting = [batch for batch in self.batches if batch.name not in done]
        for name, outcome in self._outcomes(waiting, advance):
            if checkpoint:
                checkpoint.save(name, outcome)
            done[name] = outcome
        outcomes: list[list[BatchRecord]] = [[] for _ in self.plans]
        for batch in self.batches:
            outcomes[batch.run].append(done[batch.name])
        runs, histories = summarise(self.plans, outcomes)
        record = StudyRecord(**dict(self._overview), digest=self.digest, runs=runs)
        return record, histories, list(map(_iterates, outcomes)) if self.options.iterates else None

    def _outcomes(
        self, batches: list[Batch], advance: Advance
    ) -> Iterator[tuple[str, BatchRecord]]:
        """Each batch's name and outcome, as it ends."""
        options = self.options
        with located(self._scenario.file or ""):
            if options.trace:
                with open_trace(options.trace, self.instance.topology.graph) as tracer:
                    for batch in batches:
                        observer = tracer(self.plans[batch.run].entry.name, batch.trials.start)
                        yield batch.name, run_batch(batch, advance, observer)
            elif options.scheduler or (options.jobs > 1 and len(batches) > 1):
                for batch, outcome in workers.spread(batches, options):
                    advance(batch.work)
                    yield batch.name, outcome
            else:
                yield from ((batch.name, run_batch(batch, advance)) for batch in batches)


def _iterates(batches: list[BatchRecord]) -> np.ndarray:
    """A trial that ended early is padded with NaN."""
    pairs = [pair for batch in batches for pair in zip(batch.iterates, batch.trials, strict=True)]
    kept = [own[: trial.rounds + 1] if trial.waits else own for own, trial in pairs]
    table = np.full((len(kept), max(map(len, kept)), *kept[0].shape[1:]), np.nan)
    for row, own in zip(table, kept, strict=True):
        row[: len(own)] = own
    return table
