"""Holds each sentence of a report against raw curves, which are simulated and measured afresh.

It reads the words themselves, and uses none of the facts that they were made from. A sentence that
it does not know counts as false, so a new kind cannot go unchecked.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddps_sim.core.randomness import trial_key
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import RunRecord
from ddps_sim.solver.simulation import simulate

NUMBER = r"(less than 1e-15|past all bounds|[\d.,]+(?:e[-+]\d+)?)"
ERROR = "(?:residual|gap plus disagreement|remaining error)"
ROUND = r"round ([\d,]+)"
OPENING = r"(?:In a longer run|Judged on its own \S+ rounds?,) (?:(the agents [^:]+): )?"
ARRIVED = "(?:reached the optimum|agreed on a stationary point)"
STALLS = "The run can never finish: .*|Every agent has crashed, .*|That happens in round .*"
NOT_ABOUT_CURVES = (
    "None needed|Raise look_ahead .*|No remedy .*|None of the .*|--explain .*|Set .*|Try .*"
    "|That was not tried here|That is better, .*|With .* it was .*|Trials: .*|Each error is .*"
    "|The other figures .*|The rest count as the same, .*|It stopped after .*"
)
UNFIT = re.compile(r"\b(nan|inf|undefined)\b|e[-+](1[6-9]|[23]\d)\d\b")
# Shares of the rounds.
EARLIEST, EARLIER, LATELY, FINALLY = (1 / 8, 1 / 4), (1 / 4, 1 / 2), (1 / 2, 1), (0.9, 1)


def value_of(words: str) -> float:
    known = {"less than 1e-15": 0.0, "past all bounds": np.inf}
    return known[words] if words in known else float(words.replace(",", ""))


def same(said: str, actual: float) -> bool:
    """To the two figures that are shown."""
    return bool(np.isclose(value_of(said), actual, rtol=0.06, atol=1e-15))


class Curves:
    """The first trials of a run, at 200 rounds or so. Each curve is [sample, trial]."""

    def __init__(self, plan: Plan, rounds: int, trials: int) -> None:
        conditions = replace(plan.conditions, rounds=rounds)
        self.shares = np.unique(np.r_[np.geomspace(1 / 8, 1, 160), np.linspace(0.9, 1, 30)])
        due = np.ceil(self.shares * rounds).astype(int)
        keys = [trial_key(plan.instance.keys.seed, trial) for trial in range(trials)]
        batches = [keys] if conditions.suits_arrays else [[key] for key in keys]
        self.plan = plan
        self.points = []  # for each trial: [sample, agent, feature], with NaN for those left out
        self.times = []  # for each trial, at each sample
        self.ended_early = False
        for batch in batches:
            seen = {each.round: each for each in simulate(plan.task, conditions, batch, due)}
            self.ended_early |= rounds not in seen
            if self.ended_early:
                return
            self.seconds = seen[rounds].seconds
            x = np.array([seen[round].estimates for round in due])
            counted = np.array([seen[round].counted for round in due])
            x = np.ma.array(x, mask=np.broadcast_to(~counted[..., None], x.shape))
            self.points += list(x.swapaxes(0, 1))
            self.times += list(np.transpose([seen[round].seconds for round in due]))

    def _relative(self, offsets: Callable, further: list | None = None) -> np.ndarray:
        """`offsets` takes a trial's points, and its entry of `further` if there is one."""
        first = self.plan.instance.target.initial_squares
        curves = []
        for x, *more in zip(self.points, *([further] if further else []), strict=True):
            counted = ~np.ma.getmaskarray(x)[..., 0]
            squares = (
                (offsets(x, *more).data ** 2).sum(axis=2, where=counted[..., None]).sum(axis=1)
            )
            curves.append(np.sqrt(squares / (counted @ first)))
        return np.nan_to_num(np.transpose(curves), nan=np.inf, posinf=np.inf)

    @cached_property
    def disagreement(self) -> np.ndarray:
        return self._relative(lambda x: x - x.filled(0).sum(1, keepdims=True) / x.count(1)[:, None])

    @cached_property
    def stationarity(self) -> np.ndarray:
        objective = self.plan.task.objective
        project = objective.problem.constraint.project
        eta = self.plan.target.eta

        def slopes(points: np.ndarray) -> np.ndarray:
            everyone = np.repeat(points[:, None], objective.agents, axis=1)
            gradients = objective.gradients(everyone).sum(axis=1)
            return np.linalg.norm(points - project(points - eta * gradients), axis=1)

        (first,) = slopes(project(objective.start.mean(axis=0, keepdims=True)))
        return np.nan_to_num(np.transpose(list(map(slopes, self._means))) / first, nan=np.inf)

    @property
    def _means(self) -> list[np.ndarray]:
        return [x.filled(0).sum(axis=1) / x.count(axis=1) for x in self.points]

    @property
    def shortfall(self) -> np.ndarray:
        return self.error if self.plan.target.optimum else self.stationarity

    def _from_the_circle(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        objective = self.plan.task.objective
        turns = np.exp(2j * np.pi * times / objective.problem.cycle)
        circle = objective.problem.radius * np.column_stack([turns.real, turns.imag])
        return x - (objective.data.mean(axis=0) + circle)[:, None]

    @cached_property
    def error(self) -> np.ndarray:
        target = self.plan.instance.target
        objective = target.objective
        if target.optimum is None:
            return np.maximum(self.stationarity, self.disagreement)
        if objective.moves:
            return self._relative(self._from_the_circle, self.times)
        if target.is_a_point:
            return self._relative(lambda x: x - target.optimum.x)

        def gaps(points: np.ndarray) -> np.ndarray:
            inside = objective.problem.constraint.project(points)
            return np.maximum(objective.values(inside) - target.optimum.value, 0)

        first = gaps(objective.start.mean(axis=0, keepdims=True))[0] or 1
        relative = np.transpose(list(map(gaps, self._means))) / first
        return np.nan_to_num(relative + self.disagreement, nan=np.inf, posinf=np.inf)

    def is_still(self, share: float) -> bool:
        """Whether the last tenth of the rounds moves them by less than this share of the error."""
        moves = self._relative(lambda x: x - x.data[-1])
        return self.over(FINALLY, 1, moves) < share * self.over(FINALLY)

    def over(self, window: tuple, level: float = 0.5, curves: np.ndarray | None = None) -> float:
        """A quantile of each trial in some of its rounds, and then the median of the trials."""
        inside = (window[0] <= self.shares) & (self.shares <= window[1])
        curves = self.error if curves is None else curves
        return float(np.median(np.quantile(curves[inside], level, axis=0, method="nearest")))

    def is_typical(self, said: str, window: tuple) -> bool:
        low, high = (self.over(window, level) for level in (0.1, 0.9))
        return low / 1.1 - 1e-13 <= value_of(said) <= 1.1 * high + 1e-13

    def is_a(self, direction: str) -> bool:
        earlier, lately, final = levels = [self.over(each) for each in (EARLIER, LATELY, FINALLY)]
        if "fall" in direction:
            return final < earlier and lately < 1.1 * earlier
        if "ris" in direction:
            return final > earlier
        if "level" in direction:
            return max(levels) < 1.5 * min(levels) + 1e-13
        return self.over((1 / 4, 1), 1) > 1.2 * self.over((1 / 4, 1), 0)  # it wanders


@dataclass
class Reader:
    """Says whether each sentence about one run is true."""

    run: RunRecord
    ideal: RunRecord
    plan: Plan
    verdict_is_right: bool
    cause_is_right: bool
    long_run_level: float
    advised: Plan | None

    @cached_property
    def checked(self) -> Curves:
        return Curves(self.plan, self.run.checked.rounds, self.run.checked.trials)

    def false_sentences(self) -> Iterator[str]:
        run = self.run
        for words in (run.summary, run.advice, *run.evidence, *run.warnings):
            if UNFIT.search(words):
                yield words
        told = " ".join([run.summary, run.advice, *run.evidence[: 1 + (len(run.trials) > 1)]])
        for sentence in re.split(r"(?<=\.) (?=[A-Z-])", told):
            found = ((re.fullmatch(words, sentence[:-1]), check) for words, check in self._checks())
            match, check = next((each for each in found if each[0]), (None, None))
            if not (match and check(*match.groups())):
                yield sentence

    def _checks(self) -> list[tuple[str, Callable[..., bool]]]:
        return [
            (rf"It ends at a (\w+) of {NUMBER}(?:, {NUMBER} times (.*))?", self._own_end),
            ("The estimates overflow", lambda: self._median(self.run.measure) == np.inf),
            (f"The same answer .*, in (?:the same|{NUMBER} times the) time", self._same),
            (f"In a longer run the estimates overflow by {ROUND}", self._overflows),
            (f".*he agents have {ARRIVED}(?: by {ROUND})?", self._arrived),
            (f"{OPENING}they have stopped(?: at a {ERROR} of {NUMBER} by {ROUND})?", self._stopped),
            (rf"{OPENING}the {ERROR} (\D+?)(?: {NUMBER} (?:by|up to) {ROUND})?", self._goes),
            (r"It was checked for (\S+) rounds?, too few .*", lambda count: value_of(count) < 300),
            ("It is too early to tell how it will end", lambda: not self.checked.is_still(1e-9)),
            ("It is unstable: .*", lambda: self.verdict_is_right),
            ("It counts as .*", lambda: self.verdict_is_right and self.cause_is_right),
            ("That is because .*", lambda: self.cause_is_right),
            ("It lags far behind a perfect network because .*", self._slower),
            ("It lags further behind than on a perfect network because .*", self._lags),
            (f"It cannot stay below a floor of {NUMBER}, .*", self._has_a_floor),
            ('The fault "(.*)" had not (struck|ended) by .*', self._not_yet),
            (f"It was tried, and the .*? {NUMBER} by {ROUND}", self._tried),
            ("It has barely left its start, .*", lambda: self.checked.over(FINALLY) > 0.85),
            (f"The typical .*? was {NUMBER} over .*, {NUMBER} .*, and {NUMBER} .*", self._typical),
            (r"Only the first (\d*) ?\w+ run for longer", self._were_checked),
            (STALLS, self._stalls),
            (NOT_ABOUT_CURVES, lambda: True),
        ]

    def _were_checked(self, count: str) -> bool:
        return int(count or 1) == self.run.checked.trials < len(self.run.trials)

    def _has_a_floor(self, floor: str) -> bool:
        return self.long_run_level > value_of(floor) / 2

    def _median(self, name: str) -> float:
        values = np.array([getattr(trial, name) for trial in self.run.trials], float)
        return float(np.median(np.nan_to_num(values, nan=np.inf, posinf=np.inf)))

    def _own_end(self, name: str, amount: str, ratio: str | None, whose: str | None) -> bool:
        if not (name == self.run.measure and same(amount, self._median(name))):
            return False
        if ratio is None:
            return True
        others = [trial.shortfall for trial in self.ideal.trials]
        if whose != "the ideal run's":
            rounds = self.plan.conditions.rounds
            others = Curves(self.plan.control, rounds, len(others)).shortfall[-1]
        ratios = np.divide([trial.shortfall for trial in self.run.trials], others)
        return self.plan.instance.keys.stop_at_tolerance or same(ratio, np.median(ratios))

    def _same(self, factor: str | None) -> bool:
        pairs = list(zip(self.run.trials, self.ideal.trials, strict=True))
        times = np.median([own.sim_time / ideal.sim_time for own, ideal in pairs])
        return all(np.allclose(own.x, ideal.x) for own, ideal in pairs) and same(
            factor or "1", times
        )

    def _at(self, round: str | None) -> bool:
        return round is None or value_of(round) == self.run.checked.rounds

    def _overflows(self, round: str) -> bool:
        return self._at(round) and self.checked.over(FINALLY, 1) == np.inf

    def _arrived(self, round: str | None) -> bool:
        return self._at(round) and self.checked.over(FINALLY) < 1e-5

    def _stopped(self, doing: str, amount: str | None, round: str | None) -> bool:
        is_there = amount is None or self.checked.is_typical(amount, FINALLY)
        return self._at(round) and is_there and self.checked.is_still(3e-3) and self._does(doing)

    def _goes(self, doing: str | None, verb: str, amount: str | None, round: str | None) -> bool:
        window = LATELY if "wanders" in verb else FINALLY
        is_there = amount is None or self.checked.is_typical(amount, window)
        return self._at(round) and is_there and self.checked.is_a(verb) and self._does(doing)

    def _does(self, doing: str | None) -> bool:
        curves = self.checked
        final = curves.over(FINALLY)
        apart = curves.over(FINALLY, curves=curves.disagreement) / final
        return {
            None: True,
            "the agents end far further from the optimum than they began": final > 5,
            "the agents keep being set back": bool(self.plan.conditions.faults.resetting_agents),
            "the agents are heading for a wrong answer": self.verdict_is_right,
            "the agents drift away from the optimum": curves.is_a("rising"),
            "the agents agree on a wrong answer": apart < 0.4 and final > 1e-9,
            "the agents stay apart, and away from the optimum": apart > 0.2 and final > 1e-9,
            "the agents agree, but not on a stationary point": apart < 0.4 and final > 1e-9,
            "the agents stay apart": apart > 0.2 and final > 1e-9,
            "the agents are settling": curves.is_a("falling"),
            "the agents follow the optimum as it moves": self.verdict_is_right,
            "the agents are closing in on the optimum": curves.is_a("falling"),
        }.get(doing, False)

    def _lags(self) -> bool:
        return self._slower(1.2)

    def _slower(self, factor: float = 5) -> bool:
        control = Curves(self.plan.control, self.run.checked.rounds, self.run.checked.trials)
        return self.cause_is_right and self.checked.over(LATELY) > factor * control.over(LATELY)

    def _not_yet(self, kind: str, what: str) -> bool:
        faults = self.plan.conditions.faults
        if what == "ended":
            return any(
                (each.end or 0) > self.checked.seconds.min() for each in faults.of_kind(kind)
            )
        without = self.plan.changed(
            faults=faults.keeping_only(faults.without(faults.of_kind(kind)))
        )
        other = Curves(without, self.run.checked.rounds, self.run.checked.trials)
        return bool(np.isclose(other.error[-1], self.checked.error[-1], atol=1e-12).any())

    def _tried(self, amount: str, round: str) -> bool:
        return Curves(self.advised, int(value_of(round)), 1).is_typical(amount, FINALLY)

    def _typical(self, *amounts: str) -> bool:
        return all(map(self.checked.is_typical, amounts, (EARLIEST, EARLIER, LATELY)))

    def _stalls(self) -> bool:
        return (
            Curves(
                self.plan, 2 * self.run.checked.rounds + self.plan.task.graph.agents, 1
            ).ended_early
            or len(self.run.trials) > 1
        )
