"""The automatic step against a tuned one: the ratio of their residuals after 2,000 rounds."""

import warnings

import numpy as np

import ddps_sim

PROBLEMS = "logistic least-squares hinge absolute softmax quadratic geometric-median"
TOPOLOGIES = "paper ring line star complete grid torus exponential geometric random"
FACTORS = 2.0 ** np.arange(-6, 3)


def residuals(problem: dict, topology: str) -> np.ndarray:
    """For each factor on the automatic step."""
    scenario = {"problem": problem, "network": {"topology": topology}}
    scale = ddps_sim.check(scenario)["scenario"]["algorithm"]["step"]["scale"]
    scenario["run"] = [{"sweep": {"algorithm.step.scale": scale * FACTORS}}]
    return np.array([run["residual"] for run in ddps_sim.run(scenario)["runs"][1:]], dtype=float)


def main() -> None:
    warnings.simplefilter("ignore")
    print("| problem | default size | 5 features |\n|---|---:|---:|")
    for kind in PROBLEMS.split():
        cells = []
        for size in ({}, {"features": 5}):
            table = np.array([residuals({"kind": kind, **size}, t) for t in TOPOLOGIES.split()])
            ratios = table[:, FACTORS == 1][:, 0] / np.nanmin(table, axis=1)
            cells.append(f"{np.median(ratios):.2f}")
        print(f"| {kind} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
