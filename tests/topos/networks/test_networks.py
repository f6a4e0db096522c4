import json

import pytest

from topos.errors import InputError
from topos.geo import fibre_delay_ms
from topos.model import TrafficClass
from topos.networks.builtin import FIVE_DC, FIVE_DC_DUAL, GSCALE
from topos.serial import topology_from_json, topology_to_json
from topos.traffic import gravity


@pytest.mark.parametrize(("network", "sites", "links"), [(GSCALE, 12, 19), (FIVE_DC, 5, 7)])
def test_builtin_networks(network, sites, links):
    assert (len(network.sites), len(network.link)) == (sites, 2 * links)
    for link in network.links:
        assert link.capacity_mbps == 1000
        assert link.delay_ms == network.link[link.dst, link.src].delay_ms > 0


def test_delay_follows_the_great_circle():
    assert fibre_delay_ms((0, 0), (90, 0)) == pytest.approx(10_000 / 200, rel=0.01)
    assert fibre_delay_ms((0, 179), (0, -179)) == pytest.approx(222 / 200, rel=0.01)
    assert FIVE_DC.link["LA", "NY"].delay_ms == pytest.approx(3940 / 200, rel=0.01)


@pytest.mark.parametrize("network", [GSCALE, FIVE_DC_DUAL])
def test_json_round_trip(network):
    assert topology_from_json(json.loads(json.dumps(topology_to_json(network)))) == network


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"planes": 3}, "1 or 2"),
        ({"planes": True}, "1 or 2"),
        ({"controller_site": "NYC"}, "did you mean 'NY'"),
        ({"controller_site": []}, "must be text"),
    ],
)
def test_edited_planes_and_controller_are_checked(change, message):
    with pytest.raises(InputError, match=message):
        topology_from_json(topology_to_json(FIVE_DC) | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dst": "LAX"}, "did you mean 'LA'"),
        ({"dst": "NY"}, "twice"),
        ({"dst": "HK"}, "to itself"),
        ({"dst": 7}, "must be text"),
        ({"capacity_mbps": float("nan")}, "finite capacity_mbps"),
        ({"capacity_mbps": "fast"}, "not in the shape"),
    ],
)
def test_edited_json_is_checked(change, message):
    data = topology_to_json(FIVE_DC)
    data["links"][0] |= change
    with pytest.raises(InputError, match=message):
        topology_from_json(data)


def test_gravity_is_seeded_and_has_its_total():
    demands = gravity(GSCALE, 5000, seed=1)
    assert len(demands) == 12 * 11
    assert sum(demands.values()) == pytest.approx(5000)
    assert demands == gravity(GSCALE, 5000, seed=1) != gravity(GSCALE, 5000, seed=2)


def test_gravity_is_a_product_of_the_two_ends():
    demand = {flow.pair: mbps for flow, mbps in gravity(FIVE_DC, 100, seed=3).items()}
    assert demand["HK", "NY"] / demand["HK", "BA"] == pytest.approx(
        demand["LA", "NY"] / demand["LA", "BA"]
    )


def test_gravity_keeps_the_largest_pairs_and_divides_them_by_class():
    full = gravity(GSCALE, 800, seed=1)
    classes = {TrafficClass.INTERACTIVE: 1, TrafficClass.ELASTIC: 0, TrafficClass.BACKGROUND: 3}
    kept = gravity(GSCALE, 800, 1, classes, pairs=4)
    assert {flow.pair for flow in kept} == {flow.pair for flow in sorted(full, key=full.get)[-4:]}
    assert len(kept) == 8
    assert sum(d for flow, d in kept.items() if flow.cls == "background") == pytest.approx(600)
