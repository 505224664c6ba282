"""What `limit` found, in words and tables."""

from typing import Any

from ddps_sim.core.errors import listing
from ddps_sim.report.searches import budget_in_words
from ddps_sim.report.tables import Grid, number
from ddps_sim.results.command_records import Edge, LimitPoint, LimitRecord, MapRecord

AT_RANDOM = "random loss"
UNDER_ATTACK = "worst pattern found"
AS_GIVEN = "limit"
PERFECT = "perfect network"
NO_PROOF = "A value that holds may still fail under a pattern that was not tried."


def budget_of(limit: LimitRecord) -> dict[str, Any] | None:
    return next((point.worst.budget for point in limit.points if point.worst), None)


def boundaries(limit: LimitRecord, data: MapRecord) -> dict[str, LimitRecord]:
    """A run's limits, by what each is up against. With no drops to place, the two are one."""
    if any(each.random for each in data.limits):
        return {AT_RANDOM: limit.random or limit, UNDER_ATTACK: limit}
    return {UNDER_ATTACK if budget_of(limit) else AS_GIVEN: limit}


def points_grid(limit: LimitRecord) -> Grid:
    """Each value that was tried."""
    rows = []
    for point in limit.points:
        cells = {limit.key: str(point.value), **_figures(point, limit), "verdict": point.verdict}
        cells[""] = "holds" if point.holds else "fails"
        if point.unsure:
            cells[""] = "unsure"
        if budget_of(limit):
            cells["patterns tried"] = f"{point.worst.tried:,}" if point.worst else "-"
        rows.append(list(cells.values()))
    title = f"the median final {limit.measure} against a tolerance of {limit.tolerance:g}"
    if limit.until == "unstable":
        title = "whether a small disturbance grows"
    kept = listing(f"{key} = {value}" for key, value in limit.held.items())
    caption = rule(limit)
    if kept:
        caption += f" The automatic choices were held fixed: {kept}."
    return Grid(f"{limit.run}: {title}", list(cells), rows, caption)


def _figures(point: LimitPoint, limit: LimitRecord) -> dict[str, str]:
    value = point.shortfall if point.measured is None else point.measured
    cells = {limit.measure: "stalled" if point.stalled else number(value)}
    if limit.until == "unstable":
        growth = point.growth
        cells["growth a round"] = number(growth.rate) if growth and growth.rate else "-"
    elif point.measured is None:
        cells["in a longer run"] = "-" if point.stalled else number(point.checked.shortfall)
    return cells


def rule(limit: LimitRecord) -> str:
    if limit.until == "unstable":
        return (
            "A value holds if a small disturbance dies away in a test run, and the run itself "
            "neither stalls nor blows up."
        )
    within = f"its {limit.measure} is within the tolerance, also in a longer run"
    if limit.points[0].measured is not None:
        side = "least" if limit.higher_is_better else "most"
        within = f"its {limit.measure} is at {side} the tolerance"
    return f"A value holds if {within}, and the run is stable."


def sentence(limit: LimitRecord) -> str:
    crossings = listing(map(_edge_in_words, limit.edges), most=len(limit.edges))
    words = {
        "crosses": f"With {limit.key}, it {crossings}.",
        "unsure": f"With {limit.key}, it {crossings}.",
        "not monotone": f"The outcome is not monotone. With {limit.key}, it {crossings}.",
    }.get(limit.outcome) or _with_no_edge(limit)
    if budget := budget_of(limit):
        words += (
            f" Each value met the worst pattern found that drops {budget_in_words(budget)}. "
            f"A value that fails is proved to fail. {NO_PROOF}"
        )
    return words


def _with_no_edge(limit: LimitRecord) -> str:
    words = f"It {limit.outcome} at both ends, and at every point tried between"
    if unsure := listing(point.value for point in limit.points if point.unsure):
        words += f" but {unsure}, where a test run could not tell"
    growths = {point.growth and point.growth.rate for point in limit.points}
    if len(growths) == 1 and None not in growths:
        return f"{words}. The growth of a disturbance is the same at each, so vary another key."
    if limit.outcome == "fails" and limit.until == "tolerance":
        return f"{words}. Widen the range, or relax the tolerance."
    return f"{words}. Widen the range."


def about_slowness(limits: list[LimitRecord]) -> str:
    """Empty unless some value failed only because it missed the deadline."""
    points = [point for limit in limits if limit.until == "tolerance" for point in limit.points]
    if not any(point.verdict == "converging" and not point.holds for point in points):
        return ""
    return (
        "Some values fail only because they are too slow for the tolerance, and still converge. "
        "--until unstable asks about stability instead."
    )


def _edge_in_words(edge: Edge) -> str:
    ends = {"holds": edge.holds, "fails": edge.fails}
    sides = [f"{verb} at {value}" for verb, value in ends.items() if value is not None]
    words = " and ".join(sides) or "is unsure"
    if edge.unsure:
        words += f" (a test run could not tell at {listing(edge.unsure)})"
    return words


def edges_grid(data: MapRecord) -> Grid:
    """A row for each run, with the two sides of each of its edges."""
    rows = []
    for limit in data.limits:
        own: dict[str, LimitRecord | None] = dict(boundaries(limit, data))
        if any(each.perfect for each in data.limits):
            own[PERFECT] = limit.perfect
        rows.append([limit.run, *map(_edges_in_a_cell, own.values())])
    first = data.limits[0]
    caption = f"Each edge is the nearest value that holds, and then that which fails. {rule(first)}"
    if any(map(budget_of, data.limits)):
        caption += f" {NO_PROOF}"
    if first.sweep and first.key in first.sweep.point:
        caption += f" The values that were tried replace the sweep's own for {first.key}."
    return Grid(f"The limits on {data.words[first.key]}", ["run", *own], rows, caption)


def _edges_in_a_cell(limit: LimitRecord | None) -> str:
    if limit is None:
        return "-"
    sides = [["?" if end is None else end for end in (e.holds, e.fails)] for e in limit.edges]
    return "; ".join(f"{holds} / {fails}" for holds, fails in sides) or f"always {limit.outcome}"


def saved_edges(data: MapRecord) -> list[tuple[str, str]]:
    """Each scenario's file, and what it repeats."""
    files = {}
    for limit in data.limits:
        for against, own in reversed(boundaries(limit, data).items()):
            for edge in own.edges:
                under = "" if against == AS_GIVEN else f" ({against})"
                files[edge.scenario] = f"{limit.run} fails at {edge.fails}{under}."
    names = sorted(filter(None, files), key=lambda name: (len(name), name))
    return [(name, files[name]) for name in names]
