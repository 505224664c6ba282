"""The user's own labels. One that would replace nothing is refused, since it is likely a slip."""

from collections.abc import Mapping, Sequence
from typing import Any

from ddps_sim.core.errors import InputError, counted, suggest
from ddps_sim.report import columns, labels
from ddps_sim.report.comparison import by_faults, by_run
from ddps_sim.report.selection import plotted
from ddps_sim.report.sweeps import sweeps
from ddps_sim.report.tables import contenders
from ddps_sim.results.records import RunRecord, StudyRecord


def checked_labels(given: Any, chosen: list[RunRecord], data: StudyRecord) -> dict[str, str]:
    """By the words that each replaces. A list has one for each run that is drawn, in order."""
    if not isinstance(given, Mapping):
        return _by_name(given, chosen or contenders(data))
    known = _words_in(data, chosen) if given else []
    for words in given:
        if words not in known:
            raise InputError(f'nothing is labelled "{words}"', suggest(words, known))
    titles = columns.titles(data)
    labels = {str(old): str(new) for old, new in given.items()}
    return {titles.get(old, old): new for old, new in labels.items()} | labels


def _by_name(given: Any, runs: list[RunRecord]) -> dict[str, str]:
    is_a_list = isinstance(given, Sequence) and not isinstance(given, str)
    if not is_a_list or len(given) not in (0, len(runs)):
        mend = f'Give a list of {counted(len(runs), "label")}, or a dict like {{"ideal": "best"}}.'
        raise InputError(f"the labels are {given!r:.80}", mend)
    return {run.name: str(label) for run, label in zip(runs, given, strict=False)}


def _words_in(data: StudyRecord, chosen: list[RunRecord]) -> list[str]:
    """The names of runs, methods, panels and axes."""
    words = [run.algorithm for run in data.runs]
    for lay_out in (by_run, by_faults):
        layout = lay_out(data, chosen or contenders(data), {})
        words += [*layout.methods, *layout.columns]
    words += labels.labels_of(chosen or plotted(data), data, {})
    for sweep in sweeps(data):
        words += [sweep.name, sweep.down, sweep.across, sweep.quantity]
        words += map(str, [*sweep.rows, *sweep.columns])
    titles = columns.titles(data)
    words += ["round", *titles, *titles.values(), *(run.name for run in data.runs)]
    return list(dict.fromkeys(filter(None, words)))
