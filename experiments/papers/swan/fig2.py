"""SWAN's Figure 2 (§2.2): greedy, local routing takes longer paths than global routing."""

from matplotlib.figure import Figure

from controller.te.model import Allocation, Problem, Settings
from controller.te.schemes import find_tunnels, solve
from experiments.papers.harness.examples import network, throughput
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Trial,
    effect,
    illustration,
)
from experiments.papers.swan.admissible import OPTIMAL
from experiments.papers.swan.study import COLOURS, NETWORKS, Study, on_each_network, per_network
from experiments.report.colours import PALETTE
from topos.model import Flow, Topology

LINK_MBPS = 1000
EXAMPLE = network(
    "swan-fig2-stand-in", {"R1-R2 R2-R3 R3-R4 R1-R5 R5-R6 R6-R4 R3-R7 R7-R4": LINK_MBPS}
)
FLOWS = {"A": Flow("R1", "R4"), "B": Flow("R2", "R3"), "C": Flow("R3", "R4")}
GREEDY = Settings(scheme="mpls-te")
# Not SWAN: where its tunnels carry less than all, the traffic left out would flatter its latency.
GLOBAL = OPTIMAL.settings
LOADS_PERCENT = (10, 40, 60, 80, 100)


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
    return total / throughput(allocation)


def _by_load(study: Study, _quick: bool) -> Trial:
    values, data = {}, []
    for load in LOADS_PERCENT:
        mean = study.traffic.mbps.mean(axis=0) * load / 100
        demands = dict(zip(study.traffic.flows, mean.tolist(), strict=True))
        problems = (Problem(study.topology, demands, study.tunnels, s) for s in (GREEDY, GLOBAL))
        greedy, best = (mean_delay_ms(study.topology, solve(each)) for each in problems)
        values[f"longer_{load}"] = 100 * (greedy / best - 1)
        data.append({"load_percent": load, "greedy_ms": greedy, "global_ms": best})
    return Trial(values, data)


def measure(lab: Lab) -> Listing[Trial]:
    """Compare the path lengths of greedy and global routing, on the example and both networks."""
    unsplit = GREEDY.model_copy(update={"tunnels": 1})
    # Every link of the example takes 1 ms, so a delay there is a number of hops.
    greedy, best = (mean_delay_ms(EXAMPLE, as_flows_arrive(each)) for each in (unsplit, GLOBAL))
    example = {"network": EXAMPLE.name, "load_percent": 100, "greedy_ms": greedy, "global_ms": best}
    values, data = yield from per_network(_by_load)(lab)
    return Trial({"example": greedy / best, **values}, [example, *data])


def plot(figure: Figure, data: Data) -> None:
    """Draw the example's mean path lengths, and greedy routing's extra latency against load."""
    left, right = figure.subplots(1, 2, width_ratios=(1, 2))
    example = data.where(network=EXAMPLE.name)[0]
    heights = [example["greedy_ms"], example["global_ms"]]
    left.bar_label(left.bar(["greedy", "global"], heights, color=PALETTE[2]), fmt="%.2f")
    left.set(title="Stand-in for the example", ylabel="Mean path length (hops)")
    for name, label in NETWORKS.items():
        rows = [data.where(network=name, load_percent=load) for load in LOADS_PERCENT]
        ratios = [r.mean("greedy_ms") / r.mean("global_ms") for r in rows]
        longer = [100 * (ratio - 1) for ratio in ratios]
        right.plot(LOADS_PERCENT, longer, "o-", color=COLOURS[name], label=label)
    right.set(xlabel="Load (% of what optimal admits)", ylabel="MPLS TE's extra latency (%)")
    right.legend(frameon=False)


EXPERIMENT = Experiment(
    shows="greedy against global routing",
    mode="computed",
    claim="Routers that choose their paths greedily take longer ones than a global choice does.",
    inputs=(
        "A stand-in of seven routers for the paper's example: three unsplit flows that each fill a "
        "link arrive in turn. Then the mean matrix of swan-fig12 on G-Scale and on the IDN "
        "stand-in. Greedy is MPLS TE with 8 LSPs a flow, and global is optimal routing. Both know "
        "the demand. Full load is what optimal routing admits."
    ),
    findings=(
        illustration(
            "example",
            "greedy over global path length, in the example",
            "over 1",
            "{:.2f}",
            "The example was built to show this.",
        ),
        *on_each_network(
            effect(
                "longer_100",
                "greedy routing's extra latency at full load",
                "above 0",
                "{:z.1f}%",
                least=0.5,
                control=("longer_10", "a tenth of the load, so that flows do not compete"),
                reason=(
                    "Greedy paths are longer only where flows compete for short ones, which "
                    "depends on the traffic. The paper gives only an example."
                ),
            )
        ),
    ),
    measure=measure,
    plot=plot,
    network=EXAMPLE,
    repeats=24,
)
