"""Kuijia's Figure 8 (§4.3) and §5.4: rule memory of the pipeline and of one replicated table."""

import random
from collections.abc import Mapping, Sequence
from itertools import permutations
from statistics import fmean, linear_regression

from matplotlib.figure import Figure

from controller.configuration import Configuration
from controller.fabric import Fabric
from controller.openflow.pipeline import compile_tables
from controller.openflow.single_table import count_fields, pipeline_for, replicate
from controller.planning import planner
from controller.settings import Control
from experiments.papers.harness.examples import network
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.report.plots import PALETTE
from topos.load import load_topology
from topos.model import Flow, Pair, Topology, TrafficClass

FOUR_SWITCHES = network("fig1", {"s1-s2 s2-s4 s1-s4 s1-s3 s3-s4": 1000})
PAIRS = 5
DEMAND_MBPS = 1200
HIGH_AND_LOW = {TrafficClass.ELASTIC: DEMAND_MBPS / 11, TrafficClass.BACKGROUND: DEMAND_MBPS / 1.1}
DESIGNS = {"pipeline": PALETTE[0], "replicated": PALETTE[1], "lean replicated": PALETTE[4]}


def installed(
    topology: Topology, demands: Mapping[Flow, float], control: Control, equally: bool = False
) -> Configuration:
    """Return the configuration that the controller installs for these demands.

    `equally`, for `FOUR_SWITCHES` only, splits each flow evenly over the three paths.
    """
    paths = ("s1", "s2", "s4"), ("s1", "s4"), ("s1", "s3", "s4")
    pinned = {flow: dict.fromkeys(paths, 1 / 3) for flow in demands if equally}
    update = planner.plan(topology, control, Configuration(), {}, demands, pinned)
    return update.steps[-1].configuration.guarded(control)


def by_priorities(topology: Topology, pairs: Sequence[Pair]) -> Data:
    """Count each design's rule fields for one, two and three classes.

    Each class adds two priorities: its own, and that of its victims.
    """
    fabric, control = Fabric(topology), Control(scheme="kuijia-te", failover_by="controller")
    rows = []
    for count in range(1, len(TrafficClass) + 1):
        classes = list(TrafficClass)[:count]
        demands = {Flow(*pair, cls): 100.0 for pair in pairs for cls in classes}
        configuration = installed(topology, demands, control, topology == FOUR_SWITCHES)
        for design, build in (("pipeline", pipeline_for), ("replicated", replicate)):
            fields = count_fields(build(fabric, configuration, classes))
            rows.append(
                {
                    "network": topology.name,
                    "priorities": 2 * count,
                    "design": design,
                    "fields": fields,
                }
            )
    return rows


def two_classes(topology: Topology, pairs: Sequence[Pair], control: Control) -> dict[str, int]:
    """Count each design's rule fields for two classes (§5.4).

    The pipeline is counted whole, with the rules of the class that is not in use.
    """
    demands = {Flow(*pair, cls): mbps for pair in pairs for cls, mbps in HIGH_AND_LOW.items()}
    fabric, configuration = Fabric(topology), installed(topology, demands, control)
    return {
        "pipeline": count_fields(compile_tables(fabric, configuration)),
        "replicated": count_fields(replicate(fabric, configuration, HIGH_AND_LOW)),
        "lean replicated": count_fields(replicate(fabric, configuration, HIGH_AND_LOW, lean=True)),
    }


def slope(data: Data, design: str) -> float:
    """Return the fields that each further priority costs a design, by linear regression."""
    rows = select(data, design=design)
    return linear_regression(column(rows, "priorities"), column(rows, "fields")).slope


def measure(lab: Lab) -> Trial:
    """Compare the pipeline's rule fields with a replicated table's, in growth and in total."""
    gscale = load_topology("gscale")
    pairs = random.Random(lab.repeat).sample(list(permutations(gscale.sites, 2)), PAIRS)
    controls = (
        Control(scheme="kuijia-te", failover_by="controller"),
        Control(scheme="kuijia-te", failover_by="data-plane"),
    )
    cells = [(gscale, pairs, control) for control in controls]
    ways = [control.failover_by for control in controls]
    counted = lab.map(two_classes, cells)
    small, large = lab.map(by_priorities, [(FOUR_SWITCHES, [("s1", "s4")]), (gscale, pairs)])
    values = {
        key: slope(rows, "pipeline") / slope(rows, "replicated")
        for key, rows in (("slope", small), ("slope-gscale", large))
    }
    data = [{"part": "slope", "failover_by": "controller", **row} for row in (*small, *large)]
    for failover_by, fields in zip(ways, counted, strict=True):
        values[failover_by] = 1 - fields["pipeline"] / fields["replicated"]
        values[f"{failover_by}-lean"] = 1 - fields["pipeline"] / fields["lean replicated"]
        common = {
            "part": "saving",
            "failover_by": failover_by,
            "network": gscale.name,
            "priorities": 4,
        }
        data += [{**common, "design": design, "fields": n} for design, n in fields.items()]
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw memory against priorities on four switches, and each design's fields on G-Scale."""
    left, right = figure.subplots(1, 2)
    for design in ("replicated", "pipeline"):
        rows = select(data, part="slope", network=FOUR_SWITCHES.name, design=design, repeat=1)
        memory = [4 * fields for fields in column(rows, "fields")]
        left.plot(column(rows, "priorities"), memory, "o-", color=DESIGNS[design], label=design)
    left.set(title="Four switches", xlabel="Priorities", xticks=column(rows, "priorities"))
    left.set(ylabel="Memory (bytes, at 4 a field)", ylim=(0, None))
    left.legend(frameon=False)
    ways = ("controller", "data-plane")
    for place, (design, colour) in enumerate(DESIGNS.items(), -1):
        rows = select(data, part="saving", design=design)
        means = [fmean(column(select(rows, failover_by=by), "fields")) for by in ways]
        bars = right.bar([place / 4, 1 + place / 4], means, 0.23, color=colour, label=design)
        right.bar_label(bars, fmt="%.0f")
    right.set_xticks([0, 1], ways)
    right.set(title="G-Scale, two classes", xlabel="Failover by", ylabel="Fields and actions")
    right.legend(frameon=False, loc="upper left")


EXPERIMENT = Experiment(
    shows="rule memory against the number of priorities",
    mode="computed",
    inputs=(
        "Match fields and actions of the rules that the controller compiles, at 40 slots a flow. "
        "Slopes are over 2, 4 and 6 priorities, on the four switches with three equal tunnels and "
        "on G-Scale with five random pairs, at 100 Mbit/s a class. Savings are for those pairs at "
        "1.2 Gbit/s, low to high 10 : 1, before any failure. Lean replication gives a tunnel only "
        "the classes that its pair sends."
    ),
    findings=(
        Finding("slope", "slope over replication's, four switches", "0.36", "{:.2f}", 0.26, 0.46),
        Finding("slope-gscale", "the same on G-Scale", "not given", "{:.2f}"),
        Finding("controller", "fields saved on G-Scale", "38%", "{:.0%}", least=0.38),
        Finding("controller-lean", "the same against lean replication", "not given", "{:.0%}"),
        Finding("data-plane", "fields saved with data-plane failover", "not given", "{:.0%}"),
        Finding("data-plane-lean", "the same against lean replication", "not given", "{:.0%}"),
    ),
    measure=measure,
    plot=plot,
    repeats=10,
)
