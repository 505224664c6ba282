"""The guided tour of the default scenario. A test holds each caption to its claim."""

from typing import Any

TOUR: list[dict[str, Any]] = [
    {
        "caption": "Why average? Six agents must pick one meeting point, and each would like its"
        " own (○). The best for all is ★. With every message lost, each just walks to"
        " its own.",
        "controls": {"algorithm": "dps", "loss": 1},
    },
    {
        "caption": "Now each averages with those that it hears. They agree, but not on ★: the "
        "links are one-way, and agent 0, whom many hear, counts for too much.",
        "controls": {"algorithm": "dps"},
    },
    {
        "caption": "D-DPS keeps the books. What averaging takes from an agent goes into its "
        "surplus y (→), which is passed on and slowly given back. The total, the "
        "mass, is kept, and they find ★.",
        "controls": {},
    },
    {
        "caption": "Lose 40% of the messages. Each takes its share of y with it, so mass piles "
        "up unused (▲). The agents agree on the wrong point ✕, and more rounds will "
        "not help.",
        "controls": {"loss": 0.4},
    },
    {
        "caption": "The repair: send the running sum of all that went down the link. The same "
        "messages are lost, but the next to arrive brings their mass back, and the "
        "agents find ★ again.",
        "controls": {"loss": 0.4, "recovery": "running-sum"},
    },
    {
        "caption": "Your turn. Add delay and watch the limit on ε come down. Push ε past it. "
        "Crash an agent, or cut a link. Space pauses, the arrow keys step, and Home "
        "rewinds.",
        "controls": {"loss": 0.2, "recovery": "running-sum"},
    },
]
