"""The output of `limit`."""

from ddps_sim.core.errors import listing
from ddps_sim.report.tables import Grid, number
from ddps_sim.report.terminal.screen import Screen
from ddps_sim.results.command_records import LimitRecord


def show_limits(limits: list[LimitRecord], screen: Screen) -> None:
    for limit in limits:
        rows = [
            [
                str(point.value),
                "stalled" if point.stalled else number(point.residual),
                "-" if point.stalled else number(point.checked.residual),
                point.verdict,
                "holds" if point.holds else "fails",
            ]
            for point in limit.points
        ]
        title = f"{limit.run}: the median final residual against a tolerance of {limit.tolerance:g}"
        screen.grid(
            Grid(title, [limit.key, "residual", "when run on", "verdict", ""], rows, _held(limit))
        )
    screen.heading("The limit")
    for limit in limits:
        screen.say(f"{limit.run}: {_sentence(limit)}")


def _held(limit: LimitRecord) -> str:
    rule = "A value holds if both residuals are within the tolerance, and the run is stable."
    kept = listing(f"{key} = {value}" for key, value in limit.held.items())
    return f"{rule} The automatic choices were held fixed: {kept}." if kept else rule


def _sentence(limit: LimitRecord) -> str:
    crossing = f"holds at {limit.key} = {limit.holds} and fails at {limit.fails}."
    widen = "at both ends, and at every point tried between. Widen the range"
    return {
        "crosses": f"It {crossing}",
        "not monotone": f"The outcome is not monotone. At its first change it {crossing}",
        "holds": f"It holds {widen}.",
        "fails": f"It fails {widen}, or raise the tolerance.",
    }[limit.outcome]
