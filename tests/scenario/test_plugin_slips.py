"""A plugin that answers with nonsense is named, and nothing is misread."""

import numpy as np
import pytest
from helpers import run

import ddps_sim
from ddps_sim import InputError

RING = {"topology": "ring", "agents": 3}


class Plain(ddps_sim.Algorithm):
    kind = "plain"
    pulled = ("x",)

    def start(self, x, local):
        return {"x": x}

    def update(self, state, mixed, local):
        return {"x": mixed["x"] - local.step * local.gradient(mixed["x"])}


def slip(base, **members):
    return type("Slip", (base,), {"kind": "slip", "__module__": __name__, **members})


def narrower(self, state, local):
    return {"x": state["x"][:, : 4 if local.round < 3 else 2]}


def fewer_sends(self, state, local):
    return np.ones(3 if local.round < 2 else 2, bool)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"estimate": lambda self, state: state["x"][:2]}, r"estimate of shape \(2, 4\)"),
        ({"send": narrower}, r'changed the shape of "x" to \(3, 2\)'),
        ({"send": lambda self, state, local: {}}, 'sends no "x" with one row an agent'),
        ({"pulled": (), "per_link": ("x",)}, 'sends no "x" with one row a link'),
        ({"sends": fewer_sends}, "does not give a truth for each agent"),
        ({"update": lambda self, state, mixed, local: mixed["x"]}, "gives no dict of its state"),
        ({"message_bytes": lambda self, widths: 0}, "gave 0 as the size of its messages"),
        ({"message_bytes": lambda self, widths: 1e12}, "as the size of its messages"),
        ({"message_bytes": lambda self, widths: "8"}, "gave '8' as the size"),
    ],
)
def test_a_rule(members, words):
    network = RING | {"undirected": True}
    with pytest.raises(InputError, match=words):
        run(network=network, algorithm=slip(Plain, **members)(step={"scale": 0.1}))


def test_a_rule_that_needs_the_way_back_on_a_one_way_ring():
    back = slip(Plain, start=lambda self, x, local: {"x": x, "back": local.links.reverse})
    with pytest.raises(InputError, match="needs every link both ways"):
        run(network=RING, algorithm=back())


@pytest.mark.parametrize(
    ("plugin", "words"),
    [
        (type("Slip", (Plain,), {"__module__": __name__}), "has no kind"),
        (slip(ddps_sim.LinkFault), "has no fate method"),
        (slip(object), "wrong base class|no plugin"),
    ],
)
def test_a_class(plugin, words):
    with pytest.raises(InputError, match=words):
        run(options={"plugins": [plugin]})


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (slip(ddps_sim.PayloadFault, distort=lambda self, row, message: row[:1]), "not an array"),
        (
            slip(ddps_sim.AgentFault, downtimes=lambda self, rng: iter([(0.02, 0.01)])),
            "0.02 to 0.01, out of order",
        ),
    ],
)
def test_a_fault(fault, words):
    with pytest.raises(InputError, match=words):
        run(network=RING, faults=[fault()])


def test_a_loss_that_is_summed_already():
    summed = slip(
        ddps_sim.Problem,
        loss=lambda self, scores, labels: ((scores - labels) ** 2).sum() / 2,
        slope=lambda self, scores, labels: scores - labels,
    )
    with pytest.raises(InputError, match="one loss and one slope for each row"):
        run(problem=summed())
