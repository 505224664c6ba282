"""Remakes the figures that the README shows."""

from pathlib import Path

import ddps_sim
from ddps_sim.report.figures.figures import render_figures

ROOT = Path(__file__).parent.parent
SHOWN = {
    "lossy": ["convergence-round"],
    "loss_sweep": ["sweep-1"],
    "paper": ["agents", "convergence-round"],
}

if __name__ == "__main__":
    folder = ROOT / "reports" / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    for scenario, names in SHOWN.items():
        results = ddps_sim.run(ROOT / "scenarios" / f"{scenario}.toml")
        files = render_figures(
            results.record, ["png"], [], [], dpi=160
        )  # for a screen, and small in git
        for name in names:
            (folder / f"{scenario}-{name}.png").write_bytes(files[f"{name}.png"])
