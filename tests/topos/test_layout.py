import math
from itertools import combinations

import pytest

from topos.layout import positions
from topos.model import Link, Node, Topology
from topos.networks.builtin import FIVE_DC, NETWORKS


def chain(*nodes):
    links = [Link(a.name, b.name, 1) for a, b in zip(nodes, nodes[1:], strict=False)]  # noqa: RUF007
    return Topology("chain", nodes, tuple(links))


CASES = {
    **NETWORKS,
    "one site": chain(Node("a")),
    "no coordinates": chain(*(Node(str(n)) for n in range(30))),
    "one city": chain(Node("far", 0, 0), *(Node(str(n), 50, 8) for n in range(30))),
    "no links": Topology("dots", tuple(Node(str(n)) for n in range(9)), ()),
}


@pytest.mark.parametrize("name", CASES)
def test_every_site_has_room_in_the_unit_square(name):
    at = positions(CASES[name])
    assert tuple(at) == CASES[name].sites
    assert all(0 <= value <= 1 for point in at.values() for value in point)
    assert all(math.dist(a, b) > 0.06 for a, b in combinations(at.values(), 2))
    assert at == positions(CASES[name])


def test_the_map_is_cut_where_no_link_crosses():
    at = positions(FIVE_DC)
    assert sorted(at, key=at.get) == ["HK", "LA", "FL", "NY", "BA"]
    assert at["FL"][1] < at["NY"][1]
    at = positions(chain(Node("NY", 41, -74), Node("BA", 41, 2), Node("HK", 22, 114)))
    assert sorted(at, key=at.get) == ["NY", "BA", "HK"]


def test_a_site_without_coordinates_goes_between_its_neighbours():
    at = positions(chain(Node("west", 0, 0), Node("lost"), Node("east", 0, 20)))
    assert at["lost"][0] == pytest.approx(0.5, abs=0.05)
