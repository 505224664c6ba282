"""The ranges, ticks, labels and marks of charts, read back from what Matplotlib was given."""

import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, NASTY, command, run, slowly
from hypothesis import given
from hypothesis import strategies as st

import ddps_sim
from ddps_sim.cli.examples import examples
from ddps_sim.report import columns, labels
from ddps_sim.report.charts import agents, axes
from ddps_sim.report.comparison import comparison_grids
from ddps_sim.report.exports import as_latex
from ddps_sim.report.page.chart_data import study_data
from ddps_sim.report.tables import Grid

pytestmark = pytest.mark.usefixtures("verdicts_only")
PICTURES = {path.stem: path for path in sorted((CASES / "pictures").glob("*.toml"))}
BLOWN_UP = 100


@cache
def results_of(name):
    if name in PICTURES:
        return run(ddps_sim.Scenario.load(PICTURES[name], {"look_ahead": 1}))
    path = examples()[name]
    keys = {"look_ahead": 1, "rounds": 300}
    return run(ddps_sim.Scenario.load(path, keys, plugins=path.parent.glob(f"{name}.py")))


def legend(figure):
    return [text.get_text() for each in figure.legends for text in each.get_texts()]


def marks(panel, marker):
    lines = (line for line in panel.lines if line.get_marker() == marker)
    return [tuple(line.get_xydata()[0]) for line in lines if len(line.get_xydata()) == 1]


def assert_readable(figure):
    for panel in figure.axes:
        for ruler, (low, high) in (
            (panel.xaxis, panel.get_xlim()),
            (panel.yaxis, panel.get_ylim()),
        ):
            assert np.isfinite([low, high]).all() and low < high
            if panel.get_label() != "<colorbar>":
                inside = [at for at in ruler.get_majorticklocs() if low <= at <= high]
                assert 2 <= len(inside) <= 13 or panel.images or len(panel.lines) <= 4
        low, high = panel.get_ylim()
        for line in panel.lines:  # whatever ends above the top has a mark there
            heights = np.asarray(line.get_ydata(), dtype=float)
            if len(heights) > 2 and heights[-1] > high and panel.get_aspect() == "auto":
                assert any(y == high for _, y in marks(panel, "^"))
    names = [name for name in legend(figure) if name != "blows up"]
    assert len(set(names)) == len(names)
    assert all(len(name.replace("\\$", "$")) <= 52 for name in legend(figure))


@pytest.mark.parametrize(
    "name", ["one_run_blows_up", *map(slowly, sorted({*PICTURES, *examples()}))]
)
def test_every_chart_has_a_sound_range_and_distinct_labels(name):
    results = results_of(name)
    data = results.record
    figures = [results.plot(along=along) for along in columns.ALONG]
    for panel in (figure.axes[0] for figure in figures):
        assert data.measure == "gap" or panel.get_ylim()[1] < 50 * BLOWN_UP
    figures += [results.plot(column) for column in columns.titles(data)]
    figures += [results.plot("agents", runs=at) for at in (0, len(data.runs) - 1)]
    groups = {each.sweep.group for each in data.runs if each.sweep} - {"ideal"}
    figures += [results.plot("sweep", runs=group) for group in groups]
    for figure in figures:
        assert_readable(figure)
    page = study_data(data)
    for axis in (axis for column in page["columns"] for axis in column["axes"]):
        assert len(axis["ticks"]) >= 2
        assert all(axis["low"] <= tick["at"] <= axis["high"] for tick in axis["ticks"])
    assert len({each["label"] for each in page["runs"]}) == len(data.runs)


@given(st.floats(-15, 12), st.floats(1e-6, 40), st.booleans())
def test_any_axis_holds_its_values_and_has_ticks_that_say_where_they_are(first, span, log):
    values = 10 ** np.array([first, first + span / 3]) if log else np.array([first, first + span])
    axis = axes.fitted("", [values], log)
    assert axis.low < values[0] and values[1] < axis.high and 2 <= len(axis.ticks) <= 8
    for tick in axis.ticks:
        assert float(tick.label.replace(",", "")) == pytest.approx(tick.at, rel=1e-9, abs=0)
        assert -1e-6 <= axis.share(tick.at) <= 1 + 1e-6


def test_the_range_follows_the_runs_that_stay_in_bounds():
    results = results_of("one_run_blows_up")
    figure = results.plot()
    low, high = figure.axes[0].get_ylim()
    assert results.run("blows up")["residual"] is None and 1 < high < 3
    assert 0.5 < low / results.run("ideal")["residual"] < 1
    ((round, top),) = marks(figure.axes[0], "^")
    rounds, residuals = (results.curve("blows up", each)[0] for each in ("round", "residual"))
    assert top == high and rounds[residuals < high][-1] <= round <= rounds[residuals > high][0]
    assert legend(figure)[-1] == "blows up"


def test_a_band_that_leaves_is_marked_though_the_median_stays():
    results = run(trials=6, faults=["loss"])
    hurt = results.record.runs[1]
    hurt.curves.residual.high[-3:] = [1e3, 1e40, None]
    hurt.trials[0].residual, hurt.trials[0].verdict = np.nan, "unstable"
    figure = results.plot()
    assert figure.axes[0].get_ylim()[1] < 3 and "some trials blow up" in legend(figure)
    assert "their spread" in figure.legends[0].get_title().get_text()


def test_a_run_past_the_user_s_limit_is_not_said_to_blow_up():
    figure = run(faults=["loss"]).plot(y_limits=(1e-3, 2e-3))
    assert figure.axes[0].get_ylim() == (1e-3, 2e-3) and legend(figure)[-1] == "off the scale"


def test_a_heat_map_s_colours_follow_the_cells_that_stay_in_bounds():
    results = results_of("heat_map")
    panel = results.plot("sweep").axes[0]
    cells = np.array([each["residual"] or np.inf for each in results["runs"][1:]]).reshape(3, 6)
    shades = panel.images[0].norm(cells[cells < 1])
    assert shades.min() < 0.1 and 0.9 < shades.max() <= 1
    assert [text.get_text() == "▲" for text in panel.texts] == list((cells > BLOWN_UP).ravel())


def test_a_sweep_over_powers_of_ten_has_a_logarithmic_axis():
    results = results_of("wide_sweep")
    scales = [results.plot("sweep", runs=name).axes[0].get_xscale() for name in ("size", "step")]
    assert scales == ["linear", "log"]
    axis, places, _ = axes.of_a_sweep("delay", ["1ms", "10ms", "0.1s"], [])
    assert axis.log and axis.title == "delay (ms)" and places.tolist() == [1, 10, 100]
    assert not axes.of_a_sweep("rate", [0, 0.001, 0.01, 0.1], list("abcd"))[2]
    assert [each["agent_count"] for each in study_data(results.record)["runs"][5:7]] == [40, 40]


def test_a_sweep_s_points_that_blow_up_are_marked_and_a_stall_is_where_the_text_says():
    results = results_of("odd_sweep")
    figure = results.plot("sweep")
    assert figure.axes[0].get_ylim()[1] < 0.1
    assert sorted(x for x, _ in marks(figure.axes[0], "^")) == [1, 1, 8, 8]
    assert "95% confidence" in figure.legends[0].get_title().get_text().replace("\n", " ")
    said = re.search(r"stopped after (\d+) rounds", " ".join(results.run(2)["evidence"]))
    ((round, _),) = marks(results.plot(runs="stalls by loss").axes[0], "X")
    assert round == int(said[1]) < 300
    swept = legend(results.plot(runs=[3, 4, 5]))
    assert swept[:2] == ["ε 0.05, recovery none", "ε 0.05, recovery running-sum"]
    assert legend(results.plot(runs=[3, 5]))[:2] == ["ε 0.05", "ε 0.2"]


def test_an_overflowed_run_has_no_bars_and_a_replay_reaches_its_stall():
    results = results_of("odd_runs")
    stalled, overflowed = results.record.runs[-2:]
    assert agents.bar_charts(stalled) and not agents.bar_charts(overflowed)
    frames = stalled.replay.frames
    assert frames.round[-1] == stalled.trials[0].rounds > stalled.curves.round[-1]
    assert frames.residual[-1] == pytest.approx(stalled.residual, rel=1e-5)
    ((round, height),) = marks(results.plot().axes[0], "X")
    assert (round, height) == (frames.round[-1], stalled.residual)


def test_long_names_keep_the_part_in_which_they_differ():
    names = [f"{'a' * 40} {word} {'z' * 40}" for word in ("second", "third")] + ["b", "b"]
    short = labels.distinct(names, 30)
    assert "second" in short[0] and "third" in short[1] and short[2:] == ["b #3", "b #4"]
    assert max(map(len, short)) <= 30


def test_methods_against_faults_have_shared_axes_one_colour_each_and_every_winner():
    results = results_of("comparison")
    figure = results.plot(panels=True, labels={"ddps": "D-DPS", "stale": "late", "round": "k"})
    assert [panel.get_title() for panel in figure.axes] == ["loss", "repaired", "late"]
    assert len({(panel.get_xlim(), panel.get_ylim()) for panel in figure.axes}) == 1
    assert legend(figure)[:3] == ["D-DPS", "push-pull", "subgradient-push"]
    assert figure.axes[0].get_xlabel() == "k"
    lines = [line for panel in figure.axes for line in panel.lines if line.get_label()[0] != "_"]
    assert len({(line.get_label(), line.get_color()) for line in lines}) == 3
    winners = [each for each in results["runs"] if each.get("best")]
    for line, winner in zip(lines, winners, strict=True):
        assert winner["verdict"] == "unstable" or line.get_ydata()[-1] == winner["residual"]
    assert len([name for name in legend(results.plot()) if ": " in name]) == 9


def test_a_tuning_is_drawn_against_the_step_with_a_curve_for_each_method():
    results = results_of("comparison")
    figure = results.plot("sweep", runs="repaired")
    assert figure.axes[0].get_xlabel() == "step scale"
    assert legend(figure)[:3] == ["ddps", "push-pull", "subgradient-push"]
    drawn = np.array([each["residual"] for each in results["runs"][7:9]])
    assert any(np.array_equal(line.get_ydata(), drawn) for line in figure.axes[0].lines)


def test_the_table_of_methods_has_one_style_of_number_and_says_what_it_holds():
    results = results_of("comparison")
    table, chosen = comparison_grids(results.record)
    assert table.header == chosen.header == ["method", "loss", "repaired", "stale"]
    assert "median of 6 trials, with its 95% confidence interval" in table.caption
    winner = next(each for each in results["runs"][7:] if each["best"])
    numbers = re.fullmatch(r"(\S+) \[(\S+), (\S+)\].*", table.rows[0][2]).groups()
    ends = sorted(trial["residual"] for trial in winner["trials"])
    assert list(map(float, numbers)) == pytest.approx([np.median(ends), ends[0], ends[5]], rel=0.05)
    found = re.findall(r"\d[^\s,\]]*", " ".join(cell for row in table.rows for cell in row[1:]))
    assert len(found) > 15 and all(re.fullmatch(r"\d\.\de-?\d+", each) for each in found)
    assert chosen.rows[0][2] == str(winner["sweep"]["point"]["algorithm.step.scale"])


def test_runs_that_are_written_out_one_by_one_are_compared_by_their_faults():
    runs = [{"faults": [f], "algorithm": a} for f in ("loss", "delay") for a in ("ddps", "dps")]
    (table,) = comparison_grids(run(run=runs).record)
    assert [row[0] for row in table.rows] == ["ddps", "dps"]
    assert [title.split()[0] for title in table.header] == ["method", "loss", "delay"]


def test_a_tuned_run_is_compared_with_a_tuned_one():
    results = results_of("comparison")
    winner = next(each for each in results["runs"][7:] if each["best"])
    problem = {"kind": "least-squares", "features": 3, "constraint": "none"}
    sweep = {"algorithm.step.scale": [0.003, 0.03]}
    algorithm = {"epsilon": winner["epsilon"]}
    perfect = run(rounds=300, problem=problem, algorithm=algorithm, run=[{"sweep": sweep}])
    best = min(each["residual"] for each in perfect["runs"][1:])
    assert winner["tuned_control"]["ratio"] == pytest.approx(winner["residual"] / best)
    assert winner["versus_ideal"]["ratio"] < 0.8 and "vs ideal" not in repr(results)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"labels": {"los": "x"}}, 'nothing is labelled "los". Did you mean "loss"'),
        ({"labels": ["one"]}, "a list of 2 labels"),
        ({"y_limits": (0, 1)}, "cannot begin at 0"),
        ({"y_limits": (1, 0.1)}, "a lower and a higher"),
        ({"y_limits": "low"}, "a low and a high number"),
    ],
)
def test_a_slip_in_the_options_of_a_plot_is_refused(options, complaint):
    with pytest.raises(ddps_sim.InputError, match=complaint):
        run(rounds=2, faults=["loss"]).plot(**options)


def test_any_column_can_be_plotted_even_one_that_is_negative():
    results = run(options={"metrics": {"first": lambda x: -1 - abs(x[0, 0])}})
    for column in set(results.history()) - {"run", "trial", "round"}:
        line = results.plot(column, labels=["mine"]).axes[0].lines[0]
        assert (
            line.get_ydata()[-1] == results.curve(0, column)[0, -1] and line.get_label() == "mine"
        )


def test_latex_sets_quotations_dashes_and_greek_letters():
    grid = Grid("Title", ['the "best" run'], [["α – Γ"]], '"Vs ideal" divides it.')
    text = as_latex(grid, "tab:title")
    assert "``Vs ideal'' divides" in text and "the ``best'' run" in text
    assert r"$\alpha$ -- $\Gamma$" in text


@pytest.mark.browser  # it needs a program that `make test` does not
def test_the_latex_compiles():
    assert shutil.which("pdflatex"), "Install LaTeX, with the package booktabs."
    results_of("comparison").save("one")
    results_of("odd_runs").save("two")
    run(run=[{"name": name} for name in NASTY]).save("three")
    for folder in ("one", "two", "three"):
        words = ("--label", "ddps", "D_DPS & $co$", "--show", "consensus", "--format", "tex")
        assert command("report", folder, *words).status == 0
    assert "The disagreement of each method" in Path("one/table.tex").read_text("utf-8")
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        r"\input{one/table}\clearpage\input{two/table}\clearpage\input{three/table}\end{document}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, input=b"")
    assert done.returncode == 0 and b"Overfull" not in done.stdout


def test_a_model_that_blows_up_with_a_small_slope_does_not_set_the_range():
    results = run(
        rounds=400,
        network={"topology": "ring", "agents": 5},
        problem={"kind": "mlp", "features": 4, "hidden": [6], "holdout": "25%"},
        algorithm={"kind": "push-diging", "step": {"scale": 0.03}},
        faults=[{"kind": "loss", "rate": 0.3}],
    )
    ideal, lossy = (results.curve(at, "objective-value")[0] for at in (0, 1))
    assert lossy[-1] > 1e15 and results.run(1)["stationarity"] < BLOWN_UP
    (panel,) = results.plot("objective-value").axes
    low, high = panel.get_ylim()
    assert low < ideal[-1] < ideal[1] < high < 10 * ideal[1]
    assert marks(panel, "^")
    low, high = results.plot("held-out-accuracy").axes[0].get_ylim()
    accuracies = results.curve(1, "held-out-accuracy")[0, 1:]
    assert low <= accuracies.min() and accuracies.max() <= high


def test_a_score_that_blows_up_downwards_is_marked_at_the_bottom():
    def score(x):
        return 1 / (1 + np.ptp(x, axis=0).max())

    keys = {"problem": {"kind": "quadratic", "features": 2, "constraint": "none"}}
    keys |= {"report": {"measure": "score"}, "network": {"agents": 4}, "rounds": 100}
    sweep = {"sweep": {"algorithm.epsilon": [0.1, 0.2, 1.4]}}
    results = run(**keys, run=[sweep], options={"metrics": {"score": score}})
    (panel,) = results.plot("sweep").axes
    assert marks(panel, "^") == [(1.4, panel.get_ylim()[0])]
    (panel,) = results.plot("score", y_limits=(0.01, 1)).axes
    assert [height for _, height in marks(panel, "^")] == [0.01]


def test_the_caption_allows_for_stalls_and_for_runs_that_were_not_tuned():
    methods = {"algorithm.kind": ["ddps", "dps"]}
    tuned = {"sweep": methods | {"algorithm.step.scale": [2.5e-5]}, "best": "algorithm.step.scale"}
    runs = [
        {"faults": ["loss"], "protocol": "sync", "sweep": methods},
        {"faults": ["loss"]} | tuned,
    ]
    table, chosen = comparison_grids(run(run=runs).record)
    assert table.rows[0][1].endswith(" (stalled)") and "when it stopped" in table.caption
    assert "Each run that was tuned has" in table.caption and "longer" not in table.caption
    assert r"$2.5\cdot10^{-5}$" in as_latex(chosen, "tab:steps")


def test_variants_of_a_method_keep_their_rows_under_every_fault():
    variants = [{}, {"protocol": {"recovery": "running-sum"}}, {"algorithm": "dps"}]
    runs = [each | {"faults": [fault]} for fault in ("loss", "delay") for each in variants]
    (table,) = comparison_grids(run(run=runs).record)
    assert [row[0] for row in table.rows] == ["ddps", "ddps, recovery running-sum", "dps"]
    assert not any("-" in row for row in table.rows)


def test_a_score_that_is_not_a_number_is_at_the_bad_end_of_its_interval():
    options = {"metrics": {"score": ddps_sim.Metric(lambda x, at: 1.0, higher_is_better=True)}}
    runs = [{"faults": [f], "algorithm": a} for f in ("loss", "delay") for a in ("ddps", "dps")]
    data = run(run=runs, rounds=3, trials=6, report={"measure": "score"}, options=options).record
    data.runs[1].trials[0].final["score"] = np.nan
    assert comparison_grids(data)[0].rows[0][1].startswith("1.00 [overflow, 1.00]")


def test_older_results_have_the_last_value_of_every_column():
    data = ddps_sim.Results.load(CASES / "format_1" / "0.3.0").record
    (trial, *_) = data.runs[0].trials
    assert columns.last_values(data.runs[0], "time", "residual") == [pytest.approx(trial.sim_time)]
    assert columns.last_values(data.runs[0], "gap", "residual")[0] == trial.gap


def test_the_star_of_a_moving_optimum_is_said_to_be_where_it_began():
    assert "began" in run(problem="tracking").plot("paths").get_supxlabel()
    assert "began" not in run(problem={"features": 2}).plot("paths").get_supxlabel()


def test_the_legend_and_its_caption_fit_the_figure():
    figure = run(trials=2, run=[{"faults": [fault]} for fault in ("loss", "jitter")]).plot()
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width and box.height < figure.bbox.height / 3
    assert "the central 80%" in " ".join(figure.legends[0].get_title().get_text().split())


def test_the_page_has_both_kinds_of_horizontal_axis():
    along, *_ = study_data(run().record)["alongs"]
    (logarithmic, *_), (linear, *_) = along["log"], along["linear"]
    assert logarithmic["log"] and not linear["log"] and linear["low"] <= 0 < logarithmic["low"]
