"""SWAN's Figure 2 (§2.2): greedy, local routing takes longer paths than global routing."""

from itertools import product
from statistics import fmean

from matplotlib.figure import Figure

from controller.te.allocators.no_rate_control import PERIODS
from controller.te.model import Allocation, Problem, Settings, rates
from controller.te.schemes import find_tunnels, solve
from experiments.papers.harness.examples import network
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan.admissible import OPTIMAL, admitted, window
from experiments.papers.swan.study import COLOURS, NETWORKS, keyed, on_each_network, study_of
from experiments.report.plots import PALETTE
from topos.model import Flow, Topology

LINK_MBPS = 1000
EXAMPLE = network(
    "swan-fig2-stand-in", {"R1-R2 R2-R3 R3-R4 R1-R5 R5-R6 R6-R4 R3-R7 R7-R4": LINK_MBPS}
)
FLOWS = {"A": Flow("R1", "R4"), "B": Flow("R2", "R3"), "C": Flow("R3", "R4")}
GREEDY = Settings(scheme="mpls-te")
# Not SWAN: where its tunnels carry less than all, the traffic left out would flatter its latency.
GLOBAL = OPTIMAL.settings
LOADS_PERCENT = (40, 60, 80, 90, 100)


def as_flows_arrive(settings: Settings) -> Allocation:
    """The example's allocation once A, B and C have come, one a period."""
    tunnels = find_tunnels(EXAMPLE, [flow.pair for flow in FLOWS.values()], settings)
    allocation: Allocation = {}
    for count in range(1, len(FLOWS) + 1):
        demands = dict.fromkeys(list(FLOWS.values())[:count], float(LINK_MBPS))
        allocation = solve(Problem(EXAMPLE, demands, tunnels, settings, previous=allocation))
    return allocation


def mean_delay_ms(topology: Topology, allocation: Allocation) -> float:
    """Return the mean delay of the allocation's tunnels, weighted by their traffic."""
    total = sum(
        mbps * topology.delay_ms(path)
        for tunnels in allocation.values()
        for path, mbps in tunnels.items()
    )
    return total / sum(rates(allocation).values())


def _delays_ms(name: str, seed: int, scale: float) -> list[float]:
    study = study_of(name, seed)
    demands = window(study, 1, scale)[PERIODS]
    problems = (Problem(study.topology, demands, study.tunnels, s) for s in (GREEDY, GLOBAL))
    return [mean_delay_ms(study.topology, solve(each)) for each in problems]


def measure(lab: Lab) -> Trial:
    """Compare the path lengths of greedy and global routing, on the example and both networks."""
    unsplit = GREEDY.model_copy(update={"tunnels": 1})
    # Every link of the example takes 1 ms, so a delay there is a number of hops.
    hops = [mean_delay_ms(EXAMPLE, as_flows_arrive(each)) for each in (unsplit, GLOBAL)]
    values = {"example": hops[0] / hops[1]}
    data = [
        {"network": EXAMPLE.name, "load_percent": 100, "greedy_ms": hops[0], "global_ms": hops[1]}
    ]
    admitted_scale, grid = admitted(lab), list(product(NETWORKS, LOADS_PERCENT))
    cells = [(name, lab.repeat, admitted_scale[name, OPTIMAL] * load / 100) for name, load in grid]
    for (name, load), (greedy, best) in zip(grid, lab.map(_delays_ms, cells), strict=True):
        data.append({"network": name, "load_percent": load, "greedy_ms": greedy, "global_ms": best})
        if load == LOADS_PERCENT[-1]:
            values |= keyed(name, longer=100 * (greedy / best - 1))
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the example's mean path lengths, and greedy routing's extra latency against load."""
    left, right = figure.subplots(1, 2, width_ratios=(1, 2))
    example = select(data, network=EXAMPLE.name)[0]
    heights = [example["greedy_ms"], example["global_ms"]]
    left.bar_label(left.bar(["greedy", "global"], heights, color=PALETTE[2]), fmt="%.2f")
    left.set(title="Stand-in for the example", ylabel="Mean path length (hops)")
    for name, label in NETWORKS.items():
        rows = [select(data, network=name, load_percent=load) for load in LOADS_PERCENT]
        ratios = [fmean(column(r, "greedy_ms")) / fmean(column(r, "global_ms")) for r in rows]
        longer = [100 * (ratio - 1) for ratio in ratios]
        right.plot(LOADS_PERCENT, longer, "o-", color=COLOURS[name], label=label)
    right.set(xlabel="Load (% of what optimal admits)", ylabel="MPLS TE's extra latency (%)")
    right.legend(frameon=False)


EXPERIMENT = Experiment(
    shows="greedy against global routing",
    mode="computed",
    inputs=(
        "A stand-in of seven routers for the paper's example: three unsplit flows that each fill a "
        "link arrive in turn. Then one matrix of swan-fig12 on G-Scale and on the IDN stand-in, "
        "with 8 LSPs a flow. Greedy is MPLS TE and global is optimal; both know the demand."
    ),
    findings=(
        Finding(
            "example", "greedy over global path length, on a stand-in", "over 1", "{:.2f}", 1.1
        ),
        *on_each_network(
            Finding("longer", "greedy routing's extra latency at full load", "not given", "{:.1f}%")
        ),
    ),
    measure=measure,
    plot=plot,
)
