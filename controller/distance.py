"""How far each site is from the controller."""

from controller.te.tunnels.find import k_shortest
from topos.model import Topology


def control_delays_s(topology: Topology, site: str | None) -> dict[str, float]:
    """Return the one-way delay from the controller to each site that it can reach (SWAN §6.1).

    The controller is at `site`. None means the topology's controller site or, failing that, the
    best-connected site whose longest delay is least.
    """

    def from_site(origin: str) -> dict[str, float]:
        found = k_shortest(topology, [(origin, other) for other in topology.sites], 1)
        return {
            pair[1]: topology.delay_ms(paths[0]) / 1000 for pair, paths in found.items() if paths
        }

    if site := site or topology.controller_site:
        return from_site(site)
    return min(map(from_site, topology.sites), key=lambda d: (-len(d), max(d.values(), default=0)))
