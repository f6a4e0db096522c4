"""The networks of the papers."""

from collections.abc import Mapping
from dataclasses import replace

from topos.geo import Position, fibre_delay_ms
from topos.model import Link, Node, Topology
from topos.networks.idn import IDN_STAND_IN

CAPACITY_MBPS = 1000.0


def _network(
    name: str, sites: Mapping[str, Position], edges: str, controller_site: str | None = None
) -> Topology:
    links = []
    for edge in edges.split():
        a, b = edge.split("-")
        delay_ms = round(fibre_delay_ms(sites[a], sites[b]), 2)
        links += [Link(a, b, CAPACITY_MBPS, delay_ms), Link(b, a, CAPACITY_MBPS, delay_ms)]
    nodes = tuple(Node(site, *at) for site, at in sites.items())
    return Topology(name, nodes, tuple(links), controller_site=controller_site)


# Numbered as in TED's data. No source gives coordinates: these are stand-ins in the right regions.
GSCALE = _network(
    "gscale",
    {
        "s1": (45.6, -121.2),  # Oregon
        "s2": (24.1, 120.5),  # Taiwan
        "s3": (35.7, 139.7),  # Tokyo
        "s4": (41.3, -95.9),  # Iowa
        "s5": (37.4, -122.1),  # California
        "s6": (36.2, -95.3),  # Oklahoma
        "s7": (39.0, -77.5),  # Virginia
        "s8": (33.1, -80.0),  # South Carolina
        "s9": (53.3, -6.3),  # Dublin
        "s10": (50.5, 3.8),  # Belgium
        "s11": (53.4, 6.8),  # Groningen
        "s12": (60.6, 27.2),  # Finland
    },
    "s1-s2 s1-s4 s1-s6 s2-s3 s3-s5 s4-s5 s4-s7 s4-s8 s5-s6 s6-s7 s6-s8 s7-s8 s7-s9 s8-s10 "
    "s9-s10 s9-s11 s9-s12 s10-s11 s10-s12",
)

# SWAN's testbed. The edges are from SymbioticLab/gaiasim, unchecked against the paper's Figure 8.
FIVE_DC = _network(
    "5dc",
    {
        "HK": (22.32, 114.17),  # Hong Kong
        "LA": (34.05, -118.24),  # Los Angeles
        "NY": (40.71, -74.01),  # New York
        "FL": (25.76, -80.19),  # Miami
        "BA": (41.39, 2.17),  # Barcelona
    },
    "HK-LA HK-NY LA-NY LA-FL NY-FL NY-BA FL-BA",
    controller_site="NY",
)

# As the paper built it (§5.1): two switches a site, and two physical links a link.
FIVE_DC_DUAL = replace(FIVE_DC, name="5dc-dual", planes=2)

NETWORKS = {network.name: network for network in (GSCALE, FIVE_DC, FIVE_DC_DUAL, IDN_STAND_IN)}
