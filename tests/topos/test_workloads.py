import math
import warnings
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from topos.capacities import METHODS, ecmp_peaks_mbps, with_capacities
from topos.errors import InputError
from topos.load import load_topology
from topos.model import Flow, Link, Matrices, Node, Topology, TrafficClass, both_ways
from topos.networks.builtin import GSCALE
from topos.serial import topology_from_json, topology_to_json
from topos.text import InputWarning
from topos.traffic import gravity
from topos.workloads import bursty, daily

ALL_CLASSES = dict.fromkeys(TrafficClass, 1.0)


def network(edges, longitude=None):
    pairs = sorted(both_ways(tuple(edge) for edge in edges.split()))
    nodes = tuple(Node(site, 0, longitude) for site in sorted({a for a, _ in pairs}))
    return Topology("small", nodes, tuple(Link(*pair, 1) for pair in pairs))


def test_a_seed_fixes_the_matrices_and_their_mean_is_the_total():
    one, same, other = (daily(GSCALE, 5000, 50, seed, ALL_CLASSES, 20) for seed in (1, 1, -2))
    assert list(one) == list(same) != list(other)
    assert one.mbps.shape == (len(one), len(one.flows)) == (50, 60)
    assert np.mean([sum(demands.values()) for demands in one]) == pytest.approx(5000)
    assert one.scaled(2)[-1] == {flow: 2 * mbps for flow, mbps in one[49].items()}


def statistics(mbps):
    changes = [abs(mbps[lag:] - mbps[:-lag]).sum() / mbps[lag:].sum() for lag in (1, 20)]
    peaks = [np.median(each.max(axis=0) / each.mean(axis=0)) for each in (mbps, mbps.sum(axis=1))]
    return changes + peaks


def test_bursty_weeks_have_the_statistics_of_abilenes():
    twelve = network("AB CD EF GH IJ KL")
    weeks = [bursty(twelve, 3000, 2016, seed) for seed in range(9)]
    assert weeks[0].mbps.sum(axis=1).mean() == pytest.approx(3000)
    assert (bursty(twelve, 3000, 2016, 0).mbps == weeks[0].mbps).all()
    typical = np.median([statistics(week.mbps) for week in weeks], axis=0)
    assert typical == pytest.approx([0.12, 0.24, 3.7, 2.1], rel=0.15)
    assert statistics(daily(twelve, 3000, 2016, 0).mbps)[0] < 0.08


def test_a_day_without_bursts_averages_to_the_gravity_matrix():
    day = daily(GSCALE, 5000, 288, 3, bursts=0)
    mean = dict(zip(day.flows, day.mbps.mean(axis=0), strict=True))
    assert mean == pytest.approx(gravity(GSCALE, 5000, 3))


@pytest.mark.parametrize(("longitude", "utc_hour"), [(None, 14), (120, 6), (-90, 20)])
def test_traffic_peaks_in_the_local_afternoon(longitude, utc_hour):
    totals = daily(network("AB", longitude), 100, 24, 1, step_s=3600, bursts=0).mbps.sum(axis=1)
    assert totals.argmax() == utc_hour
    assert (totals.min(), totals.max()) == pytest.approx((60, 140))


@pytest.mark.parametrize("step_s", [60, 300])
def test_bursts_take_their_share_of_the_time_and_spare_interactive_traffic(step_s):
    bursty, calm = (daily(GSCALE, 1, 1000, 1, ALL_CLASSES, None, step_s, b) for b in (0.1, 0))
    factors = bursty.mbps / calm.mbps
    bursting = factors > 1.5 * factors.min()
    interactive = np.array([flow.cls == TrafficClass.INTERACTIVE for flow in calm.flows])
    assert not bursting[:, interactive].any()
    assert bursting[:, ~interactive].mean() == pytest.approx(0.1, rel=0.1)
    ends = (bursting[:-1] & ~bursting[1:]).sum()
    assert bursting.sum() / ends * step_s == pytest.approx(900, rel=0.25)


def test_a_site_sends_and_receives_by_its_size():
    plain, sized = gravity(GSCALE, 1, 1), gravity(GSCALE, 1, 1, sizes={"s1": 10})
    gain = {flow.pair: sized[flow] / plain[flow] for flow in plain}
    assert gain["s1", "s2"] == pytest.approx(10 * gain["s2", "s3"])
    assert gain["s2", "s1"] == pytest.approx(gain["s1", "s2"])


@pytest.mark.parametrize(
    "wrong",
    [
        {"steps": 0},
        {"steps": 10**9},
        {"step_s": 0},
        {"bursts": 1},
        {"bursts": math.nan},
        {"total_mbps": 0},
        {"sizes": {"s1": 0}},
        {"topology": Topology("lonely", (Node("A"),), ())},
    ],
)
def test_a_workload_refuses_bad_input(wrong):
    with pytest.raises(InputError):
        daily(**{"topology": GSCALE, "total_mbps": 1, "steps": 2, "seed": 1} | wrong)


@pytest.mark.parametrize("method", METHODS)
def test_capacities_are_whole_units_and_alike_both_ways(method):
    assigned = with_capacities(GSCALE, method, 1)
    assert assigned == with_capacities(GSCALE, method, 1)
    assert tuple(replace(link, capacity_mbps=1000) for link in assigned.links) == GSCALE.links
    for (a, b), link in assigned.link.items():
        assert link.capacity_mbps == assigned.link[b, a].capacity_mbps > 0
        assert link.capacity_mbps % 80_000 == 0
    if expected := {"uniform": {320_000}, "random": {160_000, 320_000}}.get(method):
        assert {link.capacity_mbps for link in assigned.links} == expected


def test_ecmp_splits_at_every_hop_and_capacity_covers_the_peak():
    # Of three shortest paths, two go through B. An even split over paths would give A-B 80.
    topology = network("AB AC BD BE CF DZ EZ FZ")
    traffic = Matrices((Flow("A", "Z"),), np.array([[40.0], [120.0]]), 300)
    peaks = ecmp_peaks_mbps(topology, traffic)
    assert [peaks[tuple(pair)] for pair in ("AB", "BD", "FZ", "BA")] == [60, 30, 60, 0]
    link = with_capacities(topology, "ecmp-peak", 1, traffic, unit_mbps=25).link
    assert (link["B", "A"].capacity_mbps, link["B", "D"].capacity_mbps) == (75, 50)


def test_gravity_capacities_follow_the_traffic_at_both_ends():
    traffic = Matrices((Flow("A", "B"), Flow("C", "B")), np.array([[30.0, 10.0]]), 300)
    link = with_capacities(network("AB BC"), "gravity", 1, traffic, unit_mbps=1).link
    assert (link["A", "B"].capacity_mbps, link["B", "C"].capacity_mbps) == (6, 2)


def test_a_mistyped_assignment_gets_the_nearest_name():
    with pytest.raises(InputError, match="did you mean 'ecmp-peak'"):
        with_capacities(GSCALE, "ecmp", 1)


def test_the_stand_in_is_what_the_paper_says_of_idn():
    topology = load_topology("idn-stand-in")
    assert topology_from_json(topology_to_json(topology)) == topology
    degrees = Counter(link.src for link in topology.links)
    assert len(degrees) == len(topology.sites) > 40
    assert (min(degrees.values()), max(degrees.values())) == (2, 16)
    assert nx.is_k_edge_connected(nx.Graph(list(topology.link)), 2)
    capacities = [link.capacity_mbps for link in topology.links]
    assert 10_000 < min(capacities) < 100_000
    assert max(capacities) > 1_000_000
    at_source = [degrees[link.src] for link in topology.links]
    assert np.corrcoef(at_source, capacities)[0, 1] > 0.3


def test_a_zoo_network_has_delays_positions_and_a_note_on_capacity():
    with pytest.warns(InputWarning, match="1000 Mbit/s"):
        cernet = load_topology("topohub:topozoo/Cernet")
    assert (len(cernet.sites), len(cernet.links)) == (37, 108)
    assert Node("Kunming", 25.04, 102.72) in cernet.nodes
    assert max(link.delay_ms for link in cernet.links) == pytest.approx(2565 / 200, abs=0.01)


@pytest.mark.parametrize(
    ("key", "placed"),
    [
        ("backbone/africa", True),  # sites without a name, and names that repeat
        ("caida/2024-08/1103", True),
        ("sndlib/polska", True),
        ("sndlib/atlanta", False),  # pixels
        ("gabriel/25/0", False),
    ],
)
def test_every_group_of_topohub_gives_a_valid_network(key, placed):
    with warnings.catch_warnings(action="ignore"):
        topology = load_topology(f"topohub:{key}")
    assert topology_from_json(topology_to_json(topology)) == topology
    assert all((node.longitude is not None) == placed for node in topology.nodes)


@pytest.mark.parametrize("key", ["topozoo/cernt", "cernet", "sndlib/../topozoo/Cernet"])
def test_a_mistyped_topohub_name_gets_the_nearest(key):
    with pytest.raises(InputError, match="did you mean 'topozoo/Cernet'"):
        load_topology(f"topohub:{key}")
