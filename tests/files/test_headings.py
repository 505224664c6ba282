"""Which columns are read as measurements, and what their words and numbers mean."""

import networkx as nx
import numpy as np
import pytest
from readers import LOST, network, trace

from ddps_sim import InputError

LATENCIES = """
transmission_delay_ms processing_delay_ms queueing_delay_ms uplink_latency_ms downlink_delay_ms
access_delay_ms mac_delay_ms app_latency_ms per_hop_delay_ms delay_per_packet_ms forward_delay_ms
simulated_latency_ms LinkLatencyMs fiber_latency_ms p95_latency_ms one_way_trip_ms wan_latency_ms
src_dst_delay_ms source_to_target_latency_ms delivery_delay_ms latency_ms_raw queue_delay_ms
signal_delay_ms
"""
ROUND_TRIPS = """
smoothed_rtt_ms last_rtt_ms http_rtt_ms idle_rtt_ms rtt_sample_ms ping_gateway_ms quic_rtt_ms
filtered_round_trip_ms
"""
LOSSES = """
uplink_loss downlink_loss forward_loss_rate udp_datagram_loss mac_loss_ratio loss_per_link
random_loss simulated_packet_loss beacon_loss uplink_plr uplink_drop_rate loss_estimate
"""
DELIVERIES = "uplink_pdr beacon_prr data_delivery_ratio pdr_ch26 tx_success_rate"
OTHER_QUANTITIES = """
bytes_received rtt_stddev_ms delay_jitter_ms path_loss_db path_loss insertion_loss_db rtt_var_ms
max_latency_ms min_rtt_ms latency_threshold_ms delay_budget_ms received_power_dbm received_at
received_signal_strength delivery_time_ms loss_burst_length training_loss loss_per_km drop_reason
bandwidth_delay_product rtt_samples delay_spread_ns ping_interval_ms bits_per_symbol bytes_lost
target_latency_ms drops_per_second latency_score
"""
FIGURES = {
    **dict.fromkeys(LATENCIES.split(), ("latency", 0.00025)),
    **dict.fromkeys(ROUND_TRIPS.split(), ("latency", 0.000125)),
    **dict.fromkeys(LOSSES.split(), ("loss", 0.25)),
    **dict.fromkeys(DELIVERIES.split(), ("loss", 0.75)),
}


def as_table(heading):
    return f"src,dst,{heading}\na,b,0.25\nb,a,0.25\n"


def as_attribute(heading):
    return "\n".join(nx.generate_graphml(nx.Graph([("a", "b", {heading: 0.25})])))


@pytest.mark.parametrize("form", [as_table, as_attribute])
@pytest.mark.parametrize("heading", FIGURES)
def test_the_only_candidate_is_read(heading, form):
    found, notes = network(form(heading))
    assert found["a>b"] == pytest.approx(dict([FIGURES[heading]])) and heading in notes


@pytest.mark.parametrize("heading", FIGURES)
def test_the_only_candidate_is_read_in_a_trace(heading):
    figure, value = FIGURES[heading]
    if figure == "latency":
        content, delays = f"{heading}\n\n0.25\n0.25\n", [LOST, 1000 * value, 1000 * value]
    else:
        content, delays = f"at,{heading}\n5,0\n6,1\n", [0, LOST][:: 1 if value < 0.5 else -1]
    np.testing.assert_allclose(trace(content)[0], delays)


@pytest.mark.parametrize("form", [as_table, as_attribute])
@pytest.mark.parametrize("heading", OTHER_QUANTITIES.split())
def test_another_quantity_is_not_read(heading, form):
    assert network(form(heading), unit="ms")[0]["a>b"] == {}


@pytest.mark.parametrize(
    ("headings", "cells", "figures", "note"),
    [
        ("transmission_delay_ms,uplink_loss", "45,0.1", {"latency": 0.045, "loss": 0.1}, "ignore"),
        ("uplink_loss,downlink_loss", "0.1,0.2", {}, "should be read"),
        ("rtt_ms,mac_delay_ms", "8,1", {"latency": 0.004}, "should be read"),
        ("uplink_loss", "20", {}, "20 is not a rate"),
        ("mac_delay", "20", {}, "network.unit"),
        ("drops", "20", {}, "sent = N"),
        ("beacons_sent,beacons_received", "10,9", {"loss": 0.1}, ""),
        ("beacons_sent,lost", "10,2", {"loss": 0.2}, ""),
        ("latency_ms,error", "1,no", {"latency": 0.001}, ""),
        ("latency_ms,error", "1,0.05", {"latency": 0.001}, "not using"),
        ("latency_ms,error", "1,3", {"latency": 0.001}, "not using"),
    ],
)
def test_a_link_has_its_figures(headings, cells, figures, note):
    found, notes = network(f"src,dst,{headings}\na,b,{cells}\nb,a,{cells}\n")
    assert found["a>b"] == pytest.approx(figures) and note in notes


def test_ends_may_have_longer_names():
    content = "n,receiver_gateway,sender_radio\n1,2,1\n2,1,2\n3,1,3\n4,3,2\n"
    assert set(network(content)[0]) == {"1>2", "2>1", "3>1", "2>3"}


@pytest.mark.parametrize("fine", ["False", "no", "", "None", "0", "0.0", "-", "OK", "no error"])
@pytest.mark.parametrize("bad", ["True", "yes", "1", "timeout"])
def test_an_error_is_the_opposite_of_a_status(fine, bad):
    probes = f"seq,rtt_ms,error\n1,10,{fine}\n2,12,{bad}\n3,,{fine}\n4,14,{fine}\n"
    for keys in ({}, {"columns": {"status": "error"}}):
        np.testing.assert_allclose(trace(probes, **keys)[0], [5, LOST, LOST, 7])
    links = f"src,dst,error\na,b,{fine}\nb,c,{fine}\nc,a,{fine}\na,c,{bad}\n"
    assert set(network(links)[0]) == {"a>b", "b>c", "c>a"}


@pytest.mark.parametrize(
    ("content", "delays"),
    [
        ("rtt_ms,error\n2,\n0,connection refused\n", [1, LOST]),
        ("rtt_ms,error_code\n2,0\n900,110\n", [1, LOST]),
        ("rtt_ms,error,status\n2,no,ok\n900,no,timeout\n", [1, LOST]),
        ("rtt_ms,status\n2,ok\n90,slow\n4,retried\n", [1, 45, 2]),
        ("rtt_ms,http_status\n2,ok\n900,timeout\n", [1, LOST]),
        ("rtt_ms,state\n2,CA\n4,NY\n6,TX\n", [1, 2, 3]),
        ("rtt_ms,drops\n2,0\n4,3\n", [1, 2]),
        ("app_seq,rtt_ms\n1,2\n3,4\n", [1, LOST, 2]),
        ("latency_us\n45\n999\n9999\n65535\n", [0.045, 0.999, 9.999, LOST]),
        ("latency_ms\n45\n999\n", [45, LOST]),
    ],
)
def test_a_probe_has_its_fate(content, delays):
    np.testing.assert_allclose(trace(content)[0], delays)


def test_an_unknown_word_beside_what_may_be_a_timeout_is_refused():
    with pytest.raises(InputError, match=r'"weg" could mean.*answered'):
        trace("rtt_ms,status\n2,ok\n1000,weg\n")


@pytest.mark.parametrize("word", ["degraded", "backup"])
@pytest.mark.parametrize("form", ["src,dst,status\n{}", "src,dst,latency_ms,status\n{}"])
def test_a_link_with_an_unusual_status_is_kept(word, form):
    time = "2," * ("latency" in form)
    found, notes = network(form.format(f"a,b,{time}up\nb,c,{time}{word}\nc,a,{time}up\n"))
    assert len(found) == 3 and f'taking "{word}" as an answer' in notes


def test_999_microseconds_is_a_time():
    table = network("src,dst,latency_us\na,b,45\nb,c,60\nc,a,999\na,c,50\nb,a,55\n")[0]
    matrix = network("0 45 50\n55 0 60\n999 0 0\n", unit="us", times="one-way")[0]
    assert table["c>a"] == matrix["2>0"] == pytest.approx({"latency": 999e-6})
