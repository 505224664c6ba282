"""The live page itself."""

import itertools
from pathlib import Path

from ddps_sim.files.text import read_text
from ddps_sim.play.lab import Lab
from ddps_sim.play.tour import TOUR
from ddps_sim.report.page.page import assets, template


def render_live_page(lab: Lab, title: str, file: Path, with_tour: bool) -> str:
    """Any scenario but the default is introduced by the comment at the top of its file."""
    comment = itertools.takewhile(
        lambda line: line.startswith("#"), read_text(file, "", []).split("\n")
    )
    words = {
        "introduction": " ".join(line.lstrip("# ") for line in comment),
        "tour": TOUR * with_tour,
    }
    return template("play.html").render(
        title=title,
        lab=lab.description() | words,
        styles=assets("theme.css", "stage.css", "play.css"),
        scripts=assets("stage.js", "player.js", "play.js"),
    )
