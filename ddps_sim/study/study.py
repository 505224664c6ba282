"""A scenario made ready to run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from ddps_sim.errors import located
from ddps_sim.plugin_checks import blaming_plugins
from ddps_sim.results import Results
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.storage import strict
from ddps_sim.study import workers
from ddps_sim.study.batch import Batch, Outcome, run_batch
from ddps_sim.study.batching import cut_into_batches
from ddps_sim.study.checkpoint import Checkpoint, study_digest
from ddps_sim.study.options import Options
from ddps_sim.study.overview import describe_study
from ddps_sim.study.plan import plan_runs
from ddps_sim.study.setting import build_setting
from ddps_sim.study.summary import describe_plan, summarise
from ddps_sim.study.trace import open_trace

Advance = Callable[[int], None]
"""Told how many more rounds are done, of `Study.work`."""


class Study:
    def __init__(self, scenario: Scenario, options: Options | None = None) -> None:
        self._scenario, self._options = scenario, options or Options()
        engine = "simpy" if self._options.trace else self._options.engine
        with self._guarded():
            self.setting = build_setting(scenario)
            self.plans = plan_runs(scenario, self.setting, engine)
        self.batches = cut_into_batches(self.plans, self.setting)
        self.work = sum(batch.work for batch in self.batches)
        self._overview = describe_study(self.setting, self.plans)
        self.digest = study_digest(
            self._overview["scenario"], self._overview["versions"], self.batches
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
            for warning in plan.warnings:
                runs.setdefault(warning, []).append(plan.entry.name)
        return [
            f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {warning}"
            for warning, names in runs.items()
        ]

    def check(self) -> dict[str, Any]:
        """All that is known without simulating."""
        graph, spectrum = self.setting.network.graph, self.setting.spectrum()
        with self._guarded():
            stale = [self.setting.spectrum(plan.forecast.staleness) for plan in self.plans]
            runs = [
                describe_plan(plan) | {"epsilon_limit": own.limit if plan.epsilon else None}
                for plan, own in zip(self.plans, stale, strict=True)
            ]
            analysis = {
                "strongly_connected": True,  # any other graph has been refused
                "unbalanced_agents": int((graph.in_degree != graph.out_degree).sum()),
                "doubly_stochastic": graph.doubly_stochastic,
                "in_degree": [int(graph.in_degree.min()), int(graph.in_degree.max())],
                "out_degree": [int(graph.out_degree.min()), int(graph.out_degree.max())],
                "log10_paper_bound": spectrum.log10_paper_bound,
                "epsilon_limit": spectrum.limit,
                "epsilon_best": spectrum.best,
                "mixing_rate": spectrum.rate(spectrum.best),
            }
        return strict({**self._overview, "analysis": analysis, "runs": runs})

    def run(self, advance: Advance = lambda rounds: None) -> Results:
        out, resume = self._options.out, self._options.resume
        if out is None:
            return self._results(dict(self._outcomes(self.batches, advance)))
        checkpoint = Checkpoint(out, self.digest)
        if resume and checkpoint.finished():
            return Results.load(out)
        with self._guarded():
            done = checkpoint.resume(self.batches) if resume else {}
            checkpoint.begin()
        advance(sum(batch.work for batch in self.batches if batch.name in done))
        waiting = [batch for batch in self.batches if batch.name not in done]
        for name, outcome in self._outcomes(waiting, advance):
            checkpoint.save(name, outcome)
            done[name] = outcome
        results = self._results(done)
        results.save(out)
        checkpoint.clear()
        return results

    def _outcomes(self, batches: list[Batch], advance: Advance) -> Iterator[tuple[str, Outcome]]:
        """Each batch's name and outcome, as it ends."""
        options = self._options
        with located(self._scenario.file or ""):
            if options.trace:
                with open_trace(options.trace, self.setting.network.graph) as tracer:
                    for batch in batches:
                        listener = tracer(self.plans[batch.run].entry.name, batch.trials.start)
                        yield batch.name, run_batch(batch, advance, listener)
            elif options.scheduler or (options.jobs > 1 and len(batches) > 1):
                for batch, outcome in workers.spread(batches, options):
                    advance(batch.work)
                    yield batch.name, outcome
            else:
                yield from ((batch.name, run_batch(batch, advance)) for batch in batches)

    def _results(self, done: dict[str, Outcome]) -> Results:
        outcomes: list[list[Outcome]] = [[] for _ in self.plans]
        for batch in self.batches:
            outcomes[batch.run].append(done[batch.name])
        runs = summarise(self.plans, outcomes, self.setting.optimum.unique)
        histories = [
            [t["history"] for outcome in own for t in outcome["trials"]] for own in outcomes
        ]
        return Results(strict({**self._overview, "digest": self.digest, "runs": runs}), histories)
