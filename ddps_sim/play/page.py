"""The page, whether it is live or exported."""

import itertools
from pathlib import Path
from typing import Any

from ddps_sim.files.text import read_text
from ddps_sim.play.session import LiveSession
from ddps_sim.play.tour import TOUR
from ddps_sim.report.page.page import STAGE, assets, template

LEFT_OUT = "This page leaves out the runs that sweep the network, the problem or the seed."


def describe(session: LiveSession, file: Path, with_tour: bool) -> dict[str, Any]:
    """Any scenario but the default is introduced by the comment at the top of its file.

    If that asks for a prediction, the page hides the outcome until the student asks for it.
    """
    lines = read_text(file, "", []).split("\n")
    top = itertools.takewhile(lambda line: line.startswith("#"), lines)
    comment = [line.lstrip("# ") for line in top]
    notes = [LEFT_OUT] if session.leaves_runs_out else []
    return session.description() | {
        "introduction": " ".join([*notes, *comment]),
        "asks": any(line.startswith("Predict:") for line in comment),
        "tour": list(TOUR) if with_tour else [],
    }


def render_page(title: str, description: dict[str, Any]) -> str:
    source = "stored.js" if "scenes" in description else "live.js"
    return template("play.html").render(
        title=title,
        lab=description,
        styles=assets("theme.css", "stage.css", "play.css"),
        scripts=assets(*STAGE, source, "knobs.js", "inspector.js", "play.js"),
    )
