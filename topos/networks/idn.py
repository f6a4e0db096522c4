"""A stand-in for SWAN's IDN (§6.1), which is not public. Every site and link here is invented."""

from topos.geo import Position, fibre_delay_ms
from topos.model import Link, Node, Topology

# A site's position, and the sites listed before it that it links to.
MAJOR: dict[str, tuple[Position, str]] = {
    "Virginia": ((39.0, -77.5), ""),
    "Chicago": ((41.9, -87.6), "Virginia"),
    "Dallas": ((32.8, -96.8), "Virginia Chicago"),
    "SanJose": ((37.3, -121.9), "Virginia Chicago Dallas"),
    "Seattle": ((47.6, -122.3), "Virginia Chicago Dallas SanJose"),
    "Dublin": ((53.3, -6.3), "Virginia Chicago"),
    "Amsterdam": ((52.4, 4.9), "Virginia Dublin"),
    "Tokyo": ((35.7, 139.7), "SanJose Seattle"),
    "HongKong": ((22.3, 114.2), "SanJose Tokyo"),
    "Singapore": ((1.4, 103.8), "Amsterdam Tokyo HongKong"),
}
OTHER: dict[str, tuple[Position, str]] = {
    "NewYork": ((40.7, -74.0), "Virginia Chicago Dublin"),
    "Boston": ((42.4, -71.1), "Virginia NewYork"),
    "Toronto": ((43.7, -79.4), "Virginia Chicago NewYork"),
    "Montreal": ((45.5, -73.6), "Toronto Boston"),
    "Atlanta": ((33.7, -84.4), "Virginia Chicago Dallas"),
    "Charlotte": ((35.2, -80.8), "Virginia Atlanta"),
    "Miami": ((25.8, -80.2), "Virginia Dallas Atlanta"),
    "DesMoines": ((41.6, -93.6), "Virginia Chicago Dallas"),
    "Denver": ((39.7, -105.0), "Dallas SanJose Seattle DesMoines"),
    "LosAngeles": ((34.1, -118.2), "Dallas SanJose Tokyo"),
    "Phoenix": ((33.4, -112.1), "Dallas LosAngeles"),
    "Vancouver": ((49.3, -123.1), "Seattle Chicago"),
    "MexicoCity": ((19.4, -99.1), "Dallas LosAngeles"),
    "SaoPaulo": ((-23.6, -46.6), "Virginia Miami"),
    "Santiago": ((-33.4, -70.7), "Miami SaoPaulo"),
    "London": ((51.5, -0.1), "Virginia Dublin Amsterdam NewYork"),
    "Paris": ((48.9, 2.4), "Virginia Dublin Amsterdam London"),
    "Frankfurt": ((50.1, 8.7), "Amsterdam London Paris"),
    "Madrid": ((40.4, -3.7), "Dublin Paris"),
    "Milan": ((45.5, 9.2), "Paris Frankfurt Madrid"),
    "Vienna": ((48.2, 16.4), "Amsterdam Frankfurt Milan"),
    "Stockholm": ((59.3, 18.1), "Dublin Amsterdam"),
    "Helsinki": ((60.2, 24.9), "Frankfurt Stockholm"),
    "Warsaw": ((52.2, 21.0), "Amsterdam Vienna"),
    "Dubai": ((25.2, 55.3), "Singapore Milan"),
    "Johannesburg": ((-26.2, 28.0), "London Dubai"),
    "Mumbai": ((19.1, 72.9), "Singapore HongKong Dubai"),
    "Chennai": ((13.1, 80.3), "Singapore Mumbai"),
    "Osaka": ((34.7, 135.5), "Seattle Tokyo HongKong"),
    "Seoul": ((37.6, 127.0), "Tokyo HongKong Osaka"),
    "Taipei": ((25.0, 121.6), "Tokyo HongKong"),
    "Jakarta": ((-6.2, 106.8), "Singapore HongKong"),
    "Sydney": ((-33.9, 151.2), "SanJose Tokyo Singapore"),
    "Melbourne": ((-37.8, 145.0), "Singapore Sydney"),
}
CAPACITIES_MBPS = (80_000.0, 320_000.0, 1_280_000.0)
"""A link's capacity with 0, 1 or 2 major sites at its ends. One over `LONG_MS` has half."""
LONG_MS = 20.0


def _stand_in() -> Topology:
    sites = MAJOR | OTHER
    links = []
    for a, (at, neighbours) in sites.items():
        for b in neighbours.split():
            delay_ms = round(fibre_delay_ms(at, sites[b][0]), 2)
            mbps = CAPACITIES_MBPS[len(MAJOR.keys() & {a, b})] / (2 if delay_ms > LONG_MS else 1)
            links += [Link(a, b, mbps, delay_ms), Link(b, a, mbps, delay_ms)]
    nodes = tuple(Node(site, *at) for site, (at, _) in sites.items())
    return Topology("idn-stand-in", nodes, tuple(links))


IDN_STAND_IN = _stand_in()
