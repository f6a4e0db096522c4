"""The least utilisation of the busiest link that any routing can reach."""

import numpy as np

from controller.te.model import SolverError
from controller.te.solver.lp import Program, start_clock
from topos.model import Demands, Topology


def optimal_utilisation(topology: Topology, demands: Demands) -> float:
    """The busiest link's load over capacity, under the best routing (Zopt of TED §4.1).

    Raises SolverError if no path joins the sites of some demand.
    """
    site = {name: number for number, name in enumerate(topology.sites)}
    net_inflow = np.zeros((len(site), len(site)))
    for flow, mbps in demands.items():
        net_inflow[site[flow.src], [site[flow.src], site[flow.dst]]] += [-mbps, mbps]
    program = Program(start_clock())
    capacities = [link.capacity_mbps for link in topology.links]
    z = program.columns([max(capacities)])
    carried = program.columns(np.zeros((len(site), len(capacities))))
    balance, links = (
        program.rows(net_inflow, net_inflow),
        program.rows(upper=np.zeros(len(capacities))),
    )
    program.add(balance[:, [site[link.dst] for link in topology.links]], carried)
    program.add(balance[:, [site[link.src] for link in topology.links]], carried, -1.0)
    program.add(links, carried)
    program.add(links, z, np.negative(capacities))
    if (solution := program.solve()) is None:
        raise SolverError(f"{topology.name} has a demand between sites that no path joins")
    return float(solution[z[0]])
