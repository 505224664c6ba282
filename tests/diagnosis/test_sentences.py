"""Reports that once said something false, or contradicted themselves."""

import re
import shutil

import numpy as np
import pytest
from helpers import CASES, command, judged, run, study
from scipy import stats

import ddps_sim
from ddps_sim import InputError

SENTENCES = CASES / "sentences"
slow = pytest.mark.slow


def report(name):
    return run(SENTENCES / f"{name}.toml").run(1)


def checked(name):
    return ddps_sim.check(SENTENCES / f"{name}.toml")["runs"][1]


def test_no_floor_is_promised_beside_a_liar():
    assert checked("check_floor_zero")["predicted_residual"] != 0


@pytest.mark.parametrize(
    "name", ["choco_mend_harms", "choco_warning_does_not_help", "symmetry_warning_false"]
)
def test_no_mend_for_symmetry_is_offered_where_it_would_not_help(name):
    assert not checked(name)["warnings"]


@slow
def test_choco_under_loss_is_advised_to_use_running_sums():
    found = report("choco_mend_harms")
    assert found["advice"].startswith('Set protocol.recovery = "running-sum".')
    assert "fell to 0.058" in found["advice"]


def test_agents_who_are_pinned_at_their_start_are_not_told_to_lengthen_the_step(no_advice):
    found = report("liar_blamed_on_step")
    assert found["verdict"] == "biased" and found["causes"][0]["fault"] == "byzantine"
    assert "step" not in found["advice"]


def test_a_step_that_is_chosen_for_safety_is_never_longer():
    ideal, lossy = ddps_sim.check(SENTENCES / "longer_step_for_safety.toml")["runs"]
    assert lossy["algorithm_keys"]["step"]["scale"] <= ideal["algorithm_keys"]["step"]["scale"]


def test_the_summary_of_trials_quotes_their_median(no_advice):
    found = report("middle_trial_is_not_the_median")
    middle = np.median([trial["residual"] for trial in found["trials"]])
    assert found["summary"].startswith(f"It ends at a residual of {middle:.2g}.")
    assert f"{found['checked']['residual']:.2g} by round 600" in found["summary"]


def test_an_overflow_is_called_that_and_gets_no_number(no_advice):
    found = report("nan_in_sentences")
    words = " ".join([found["summary"], found["advice"], *found["evidence"]])
    assert words.startswith("The estimates overflow.") and "past all bounds" in words
    assert not re.search(r"\b(nan|inf)\b|e\+\d\d\d", words)


def test_an_objective_that_is_about_to_overflow_gets_no_number(no_advice):
    problem = {"kind": "least-squares", "features": 2, "constraint": "none", "convex": False}
    found = run(problem=problem, algorithm={"epsilon": 3, "step": {"scale": 0.01}}, rounds=200)
    assert found.curve(0, "objective-value")[0, -1] > 1e100
    assert not any("The objective" in line for line in found.run(0)["evidence"])


@slow
def test_a_faint_trace_of_changed_numbers_is_followed_until_its_floor_shows(no_advice):
    class Saturate(ddps_sim.PayloadFault):
        kind = "saturate"

        def distort_all(self, payloads):
            return 20 * np.tanh(payloads.values / 20)

    keys = {"seed": 8810, "rounds": 500, "network": {"topology": "complete", "agents": 5}}
    keys |= {"problem": {"kind": "geometric-median", "features": 8}, "faults": [Saturate()]}
    found = judged(**keys, protocol={"recovery": "running-sum"}).run(1)
    assert found["control"]["ratio"] == pytest.approx(1, abs=0.05)
    assert found["verdict"] == "biased" and found["checked"]["rounds"] > 8 * 500


def test_estimates_that_have_settled_are_biased_though_the_mass_grows(no_advice):
    found = report("never_settle_but_level")
    assert found["verdict"] == "biased"
    assert "they have stopped at a residual of 0.086" in found["summary"]
    assert "duplicated messages" in found["summary"]


def test_a_method_that_is_less_biased_on_a_perfect_network_is_not_said_to_do_no_better(no_advice):
    found = report("no_better_on_perfect_network")
    assert found["control"]["residual"] == pytest.approx(found["residual"] / 2, rel=0.1)
    assert found["summary"].endswith("biased even on a perfect network, though less so.")


def test_the_run_s_own_end_and_the_longer_run_are_two_sentences():
    own, longer = report("reached_the_optimum")["summary"].split(". ")
    assert own == "It ends at a residual of 0.13, 50 times the ideal run's"
    assert longer.startswith("In a longer run the agents have reached the optimum by round")


@pytest.mark.parametrize(("rounds", "look_ahead"), [(30, "auto"), (30, 1), (10, "auto")])
def test_the_primer_s_agents_have_stopped_at_a_wrong_answer(rounds, look_ahead, no_advice):
    keys = {"rounds": rounds, "look_ahead": look_ahead}
    found = run(ddps_sim.Scenario.load(SENTENCES / "settled_but_too_early.toml", keys)).run(1)
    assert found["verdict"] == "biased" and "lost messages take their mass" in found["summary"]


def test_agents_who_wait_for_a_fault_to_end_have_stopped_and_it_is_not_too_early():
    cut = {"kind": "partition", "agents": [0], "end": "1000s"}
    found = judged(problem={"kind": "consensus"}, faults=[cut], rounds=100).run(1)
    assert found["verdict"] == "undecided" and "they have stopped" in found["summary"]
    assert "too early" not in found["summary"] and "had not ended" in found["summary"]


def test_a_slow_run_gets_its_cause(no_advice):
    found = report("slow_with_no_cause")
    assert 'far behind a perfect network because mode = "async"' in found["summary"]


@slow
def test_an_error_that_has_gained_nothing_is_not_falling():
    found = report("still_falling_while_rising")
    assert found["verdict"] == "biased" and "fall" not in found["summary"]


class Welsch(ddps_sim.Problem):
    kind = "welsch"
    curvature = 1.0

    def loss(self, scores, labels):
        return 1 - np.exp(-((scores - labels) ** 2) / 2)

    def slope(self, scores, labels):
        return (scores - labels) * np.exp(-((scores - labels) ** 2) / 2)


def test_a_loss_that_is_not_convex_is_refused():
    data = np.ones((40, 1)), np.r_[np.full(10, 0.5), np.full(30, 6.0)]
    with pytest.raises(InputError, match='"welsch" is not convex: its slope falls'):
        study(problem=Welsch(data=data, constraint="none"))


def test_a_convex_loss_that_is_guarded_far_out_is_not_refused():
    class Probit(ddps_sim.Problem):
        kind = "probit"
        classifies = True
        curvature = 1.0

        def loss(self, scores, labels):
            return -np.log(np.maximum(stats.norm.cdf(labels * scores), 1e-15))

        def slope(self, scores, labels):
            chances = np.maximum(stats.norm.cdf(labels * scores), 1e-15)
            return -labels * stats.norm.pdf(scores) / chances

    assert run(problem=Probit(features=2, samples=40)).run(0)["residual"] < 0.5


def test_agents_who_beat_the_optimum_stop_the_run():
    def bowl_with_a_far_pit(x):
        pit = 30 * np.exp(-((x[0] - 60) ** 2))
        return 1e-3 * x[0] ** 2 - pit, 2e-3 * x + 2 * (x - 60) * pit

    problem = {"kind": "functions", "functions": [bowl_with_a_far_pit] * 10, "features": 1}
    problem |= {"constraint": "none", "optimum": [0], "start": [[60]] * 9 + [[-540]]}
    liar = {"kind": "byzantine", "agents": [9], "attack": "constant", "value": 60}
    with pytest.raises(InputError, match="the optimum is wrong: the agents reached f = -"):
        run(problem=problem, faults=[liar], algorithm="dps")


@pytest.mark.parametrize(
    ("algorithm", "key"),
    [({"epsilon": 0.9}, "algorithm.epsilon"), ({"kind": "push-diging"}, "algorithm.step.scale")],
)
@pytest.mark.parametrize("look_ahead", [1, 2])
def test_an_unstable_run_is_offered_a_smaller_epsilon_or_step(algorithm, key, look_ahead):
    found = run(algorithm=algorithm | {"step": {"scale": 2}}, rounds=300, look_ahead=look_ahead)
    assert found.run(0)["verdict"] == "unstable" and key in found.run(0)["advice"]


def test_the_terminal_gives_the_evidence_only_if_it_is_asked_to_explain():
    shutil.copy(CASES / "transcripts" / "small.toml", ".")
    plain, explained = (command("small.toml", *more).out for more in ([], ["--explain"]))
    assert "The typical residual" in explained and "The typical residual" not in plain
    assert "That is because" in plain and "It was tried" in plain


def test_the_paper_s_assumptions_are_for_its_own_method_alone():
    runs = [{"algorithm": kind, "faults": ["loss"]} for kind in ("ddps", "push-pull")]
    _, ddps, other = ddps_sim.check({"problem": {"features": 2}, "run": runs})["runs"]
    assert ddps["breaks"] and not other["breaks"]
