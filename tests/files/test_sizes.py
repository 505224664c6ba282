"""A file past a limit is refused in little memory, and a large one within the limits is read."""

import gzip
import io
import tracemalloc

import numpy as np
import pytest
from readers import data, network
from scipy import io as scipy_io
from scipy import sparse

from ddps_sim import InputError
from ddps_sim.core.limits import LIMITS


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    for what, most in {"links": 9000, "agents": 4000, "numbers in the data": 4 * 10**6}.items():
        monkeypatch.setitem(LIMITS, what, most)
    monkeypatch.setitem(LIMITS, "features", 5000)


def saved(save, *arguments, **arrays):
    save(stream := io.BytesIO(), *arguments, **arrays)
    return stream.getvalue()


def pairs(form, start=""):
    return start + "".join(form.format(a, b) for a in range(800) for b in range(800))


ONES = np.broadcast_to(np.int8(1), (4000, 4000))
NETWORKS = {
    "repeated rows": lambda: gzip.compress(b"0 1\n" * 10**7, 1),
    "edges": lambda: pairs("{},{}\n", "src,dst\n"),
    "GraphML": lambda: pairs('<edge source="{}" target="{}"/>\n', "<graphml><graph>"),
    "GML": lambda: pairs("edge [ source {} target {} ]\n", "graph [\n"),
    "JSON": lambda: pairs('{{"source": {}, "target": {}}},', '{"nodes": [], "links": ['),
    "Pajek": lambda: pairs("{} {} 1.0\n", "*Vertices 800\n*Arcs\n"),
    "Matrix Market": lambda: pairs(
        "{} {}\n", "%%MatrixMarket matrix coordinate pattern general\n800 800 640000\n"
    ),
    "matrix": lambda: ("0.5 " * 2000 + "\n") * 2000,
    "npy": lambda: gzip.compress(saved(np.save, ONES), 1),
    "npz": lambda: saved(np.savez_compressed, A=ONES),
    "sparse npz": lambda: saved(sparse.save_npz, sparse.csr_array(ONES[:2500, :2500])),
    "mat": lambda: saved(scipy_io.savemat, {"A": ONES}, do_compression=True),
}
DATA = {
    "npz": lambda: saved(np.savez_compressed, X=np.tile(ONES, (3, 1)), y=np.ones(12_000)),
    "mat": lambda: saved(scipy_io.savemat, {"X": np.tile(ONES, (3, 1))}, do_compression=True),
    "table": lambda: ("0.5," * 9000 + "1\n") * 300,
    "LIBSVM": lambda: "1 1:1 4999999:1\n" * 700_000,
}


@pytest.mark.parametrize(
    ("read", "make"),
    [pytest.param(network, make, id=f"network, {name}") for name, make in NETWORKS.items()]
    + [pytest.param(data, make, id=f"data, {name}") for name, make in DATA.items()],
)
def test_a_file_past_a_limit_is_refused_in_little_memory(read, make):
    content = make()
    content = content.encode() if isinstance(content, str) else content
    data("1,0\n2,1\n3,1\n")  # so that imports are not measured
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="past the limit"):
            read(content)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 45e6


@pytest.mark.parametrize("filler", [0, -1, 9999, np.nan, np.inf])
def test_what_means_no_link_is_not_counted(filler):
    times = np.where(np.roll(np.eye(200), 1, axis=1), 5.0, filler)
    for content in (
        saved(np.savetxt, times, fmt="%g"),
        saved(np.savez_compressed, times),
        saved(scipy_io.savemat, {"times": times}),
    ):
        assert len(network(content, unit="ms")[0]) == 200


@pytest.mark.slow
def test_comments_repeats_and_lines_that_are_left_out_are_not_counted():
    assert len(network("# a b\n\n" * 200_000 + "a b\nb a\n" * 20_000)[0]) == 2
    assert len(network(pairs("{} {}\n", "a b\nb a\n"), lines="1-2")[0]) == 2
