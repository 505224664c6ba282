"""The output of `limit`."""

from ddps_sim.core.errors import listing
from ddps_sim.report.tables import Grid, number
from ddps_sim.report.terminal.screen import Screen
from ddps_sim.results.command_records import LimitRecord


def show_limits(limits: list[LimitRecord], screen: Screen) -> None:
    for limit in limits:
        screen.grid(_points(limit))
    screen.heading("The limit")
    for limit in limits:
        screen.say(f"{limit.run}: {_sentence(limit)}{_against(limit)}")


def _points(limit: LimitRecord) -> Grid:
    is_run_on = limit.points[0].measured is None
    header = [limit.key, limit.measure, *(["in a longer run"] if is_run_on else []), "verdict", ""]
    if limit.points[0].worst:
        header.append("patterns tried")
    rows = []
    for point in limit.points:
        value = point.shortfall if is_run_on else point.measured
        row = [str(point.value), "stalled" if point.stalled else number(value)]
        if is_run_on:
            row.append("-" if point.stalled else number(point.checked.shortfall))
        row += [point.verdict, "holds" if point.holds else "fails"]
        if point.worst:
            row.append(f"{point.worst.tried:,}")
        rows.append(row)
    against = f"against a tolerance of {limit.tolerance:g}"
    title = f"{limit.run}: the median final {limit.measure} {against}"
    return Grid(title, header, rows, _held(limit))


def _against(limit: LimitRecord) -> str:
    worst = limit.points[0].worst
    if not worst:
        return ""
    share = 100 * worst.budget["drops"]
    in_a_row = worst.budget["in_a_row"]
    return (
        f" Each value met the worst pattern found that drops up to {share:.3g}% of the messages, "
        f"and at most {in_a_row} in a row. A value that fails is proved to fail. One that holds "
        "may still fail under a pattern that was not tried."
    )


def _held(limit: LimitRecord) -> str:
    within = "both figures are within the tolerance"
    if limit.points[0].measured is not None:
        side = "least" if limit.higher_is_better else "most"
        within = f"its {limit.measure} is at {side} the tolerance"
    rule = f"A value holds if {within}, and the run is stable."
    kept = listing(f"{key} = {value}" for key, value in limit.held.items())
    return f"{rule} The automatic choices were held fixed: {kept}." if kept else rule


def _sentence(limit: LimitRecord) -> str:
    crossing = f"holds at {limit.key} = {limit.holds} and fails at {limit.fails}."
    widen = "at both ends, and at every point tried between. Widen the range"
    return {
        "crosses": f"It {crossing}",
        "not monotone": f"The outcome is not monotone. At its first change it {crossing}",
        "holds": f"It holds {widen}.",
        "fails": f"It fails {widen}, or relax the tolerance.",
    }[limit.outcome]
