"""Runs some plans to their records, here or on workers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ddps_sim.core.progress import Progress
from ddps_sim.planning.plan import Plan
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.study.execution.batch import Batch, Job, joined, run_batch
from ddps_sim.study.execution.checkpoint import Checkpoint
from ddps_sim.study.execution.cluster import on_cluster
from ddps_sim.study.execution.options import Options
from ddps_sim.study.execution.trace import open_trace
from ddps_sim.study.execution.workers import Finished, on_processes


@dataclass
class Runner:
    """Knows where work is done, and whom to tell how far it has got."""

    options: Options
    progress: Progress

    def run(
        self, stage: str, plans: list[Plan], batches: list[Batch], saved: Checkpoint | None = None
    ) -> list[BatchRecord]:
        """One record for each plan, with all of its trials."""
        done: dict[str, BatchRecord] = {}
        if saved and self.options.resume:
            loaded = {batch.name: saved.load(batch.name, BatchRecord) for batch in batches}
            done = {name: record for name, record in loaded.items() if record}
        waiting = [batch for batch in batches if batch.name not in done]
        if waiting:
            self.progress.stage(stage, sum(batch.work for batch in waiting))
        for batch, record in self._as_they_end(plans, waiting):
            if saved:
                saved.save(batch.name, record)
            done[batch.name] = record
        by_plan: list[list[BatchRecord]] = [[] for _ in plans]
        for batch in batches:
            by_plan[batch.run].append(done[batch.name])
        return list(map(joined, by_plan))

    def _as_they_end(
        self, plans: list[Plan], batches: list[Batch]
    ) -> Iterator[tuple[Batch, BatchRecord]]:
        advance = self.progress.advance
        if self.options.trace:
            with open_trace(self.options.trace) as tracer:
                for batch in batches:
                    name = plans[batch.run].entry.name
                    observer = tracer(name, batch.trials.start, batch.task.graph)
                    yield batch, run_batch(batch, advance, observer)
        elif self._needs_workers(batches):
            yield from self.each(batches)
        else:
            for batch in batches:
                yield batch, run_batch(batch, advance)

    def _needs_workers(self, jobs: Sequence[Job]) -> bool:
        if self.options.scheduler:
            return len(jobs) > 0
        return self.options.jobs > 1 and len(jobs) > 1

    def each(self, jobs: Sequence[Job]) -> Finished:
        """Each job with its result, in the order in which they end."""
        if not self._needs_workers(jobs):
            for job in jobs:
                yield job, job(self.progress.advance)
            return
        if self.options.scheduler:
            ended = on_cluster(jobs, self.options.scheduler, self.progress)
        else:
            ended = on_processes(jobs, self.options.jobs)
        for job, result in ended:
            self.progress.advance(job.work)
            yield job, result
