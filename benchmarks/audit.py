"""Holds verdicts, causes and floors against the truth. Run it with `make audit`."""

import argparse
import json
import statistics
import warnings
from collections import Counter
from pathlib import Path

import audit_cases
import joblib

import ddps_sim
from ddps_sim.scenario.plugins import build_catalog

VERDICTS = ("converging", "biased", "unstable", "stalled", "undecided")
METHOD_BLAMED = ("perfect network", "step", "stand in", "trimming")


def diagnose(seed: int, number: int, explain: bool) -> dict:
    warnings.simplefilter("ignore")
    scenario = audit_cases.draw_case(seed, number)[0]
    run = ddps_sim.run(scenario, explain=explain, engine="auto").run("audited")
    kept = ("verdict", "causes", "predicted_residual", "summary", "algorithm")
    return {key: run[key] for key in kept} | {"scenario": scenario}


def wrong_causes(run: dict, truth: dict) -> list[str]:
    """It blames an innocent fault, or a method that converges without the faults."""
    return [
        cause["what"]
        for cause in run["causes"]
        if cause["fault"] in truth["innocent"]
        or (
            cause["fault"] is None
            and truth["sound_method"]
            and truth["fits"] != ["converging"]
            and any(words in cause["what"] for words in METHOD_BLAMED)
            and "more steps" not in cause["what"]
        )
    ]


def report(title: str, runs: list[dict], truths: list[dict]) -> None:
    pairs = list(zip(runs, truths, strict=True))
    table = Counter(
        (" or ".join(t["fits"]) or "too slow to tell", run["verdict"]) for run, t in pairs
    )
    print(f"\n{title}\n\n| truth | {' | '.join(VERDICTS)} |\n|---|{'---:|' * len(VERDICTS)}")
    for name in sorted({name for name, _ in table}):
        print(f"| {name} | {' | '.join(str(table[name, verdict]) for verdict in VERDICTS)} |")
    verdicts = [t["fits"] and run["verdict"] not in (*t["fits"], "undecided") for run, t in pairs]
    causes = [wrong_causes(*pair) for pair in pairs]
    undecided = sum(run["verdict"] == "undecided" for run in runs) / len(runs)
    print(f"\nWrong verdicts: {sum(map(bool, verdicts))}. Wrong causes: {sum(map(bool, causes))}.")
    print(f"Undecided: {undecided:.1%} of {len(runs)}.")
    for number, (run, truth) in enumerate(pairs):
        if verdicts[number] or causes[number]:
            print(f"- Run {number} is {truth['fits']}: {run['summary']} {causes[number]}")


def report_floors(runs: list[dict], truths: list[dict]) -> None:
    kinds, errors, count = build_catalog()["fault"], [], 0
    for run, truth in zip(runs, truths, strict=True):
        scenario = run["scenario"]
        faults = [f for f in scenario["run"][0]["faults"] if f not in audit_cases.DECOYS]
        on_links = faults and all(issubclass(kinds[f["kind"]], ddps_sim.LinkFault) for f in faults)
        biased = truth["fits"] == ["biased"] and truth["sound_method"]
        if run["algorithm"] == "ddps" and on_links and biased:
            count += 1
            if floor := run["predicted_residual"]:
                errors.append(abs(floor / truth["level"] - 1))
    print(f"\nFloors: for {len(errors)} of the {count} D-DPS runs that link faults bias,", end=" ")
    print(f"with a median error of {statistics.median(errors or [0]):.1%}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--truths", type=Path, help="keep the long runs in this file, and reuse them"
    )
    options = parser.parse_args()
    numbers, parallel = range(options.runs), joblib.Parallel(options.jobs)

    if options.truths and options.truths.exists():
        truths = json.loads(options.truths.read_text())[: options.runs]
    else:
        truths = parallel(joblib.delayed(audit_cases.truth)(options.seed, n) for n in numbers)
        if options.truths:
            options.truths.write_text(json.dumps(truths))
    plain = parallel(joblib.delayed(diagnose)(options.seed, n, False) for n in numbers)
    report("Plain runs", plain, truths)
    report_floors(plain, truths)
    # --explain does nothing for a run that converges with no cause.
    troubled = [n for n in numbers if plain[n]["verdict"] != "converging" or plain[n]["causes"]]
    explained = parallel(joblib.delayed(diagnose)(options.seed, n, True) for n in troubled)
    changed = dict(zip(troubled, explained, strict=True))
    report("With --explain", [changed.get(n, plain[n]) for n in numbers], truths)


if __name__ == "__main__":
    main()
