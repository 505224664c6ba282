"""The guided tour of the default scenario. A test checks every claim against the simulator."""

from typing import Any

TOUR: list[dict[str, Any]] = [
    {
        "caption": "Six agents must pick one meeting point. Each would like its own (○), and the "
        "best for all is ★. Here every message is lost, so each agent just walks to its own.",
        "controls": {"algorithm": "dps", "loss": 1.0},
    },
    {
        "caption": "Now each agent averages its position with those that it hears. They agree, but "
        "not on ★. The links are one-way, and agent 0 is heard most, so it counts for too much.",
        "controls": {"algorithm": "dps"},
    },
    {
        "caption": "D-DPS puts that right. Each agent notes what averaging took from it in a "
        "surplus y (→), which is passed on and slowly given back. Averaging then leaves the total "
        "of all x and y, called the mass, unchanged, and the agents find ★.",
        "controls": {},
    },
    {
        "caption": "Now 40% of the messages are lost. Each takes a share of y with it, and the "
        "triangles (▲) show how much mass has gone. The agents agree on a wrong point (✕), and "
        "more rounds will not help.",
        "controls": {"loss": 0.4},
    },
    {
        "caption": "To repair random loss, each message carries the running sum of all the shares "
        "sent down its link. The same messages are lost, but the next one to arrive brings their "
        "mass back, and the agents find ★ again.",
        "controls": {"loss": 0.4, "recovery": "running-sum"},
    },
    {
        "caption": "Your turn. ε sets how fast the surplus is given back. Move it well past the "
        "red mark, and the agents never settle. Then add some delay, and see where the mark goes.",
        "controls": {"loss": 0.2, "recovery": "running-sum"},
        "invites_changes": ["epsilon", "delay"],
    },
]
