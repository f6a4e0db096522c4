"""Kuijia's Figure 8 (§4.3) and §5.4: rule memory of the pipeline and of one replicated table."""

import random
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, permutations, product
from statistics import fmean, linear_regression

from matplotlib.figure import Figure

from controller.configuration import Configuration
from controller.fabric import Fabric
from controller.openflow.pipeline import compile_tables
from controller.openflow.single_table import count_fields, pipeline_for, replicate
from controller.planning import planner
from controller.settings import Control
from controller.te.schemes import find_tunnels
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Trial,
    effect,
    illustration,
    size,
)
from experiments.papers.kuijia import example, paper_tables
from experiments.report.colours import PALETTE
from topos.load import load_topology
from topos.model import Flow, Pair, Path, Topology, TrafficClass

FOUR_SWITCHES = example.NETWORK
PAIRS = 5
DEMAND_MBPS = 1200
HIGH_AND_LOW = {TrafficClass.ELASTIC: DEMAND_MBPS / 11, TrafficClass.BACKGROUND: DEMAND_MBPS / 1.1}
PAPER_DESIGNS: tuple[paper_tables.Design, ...] = ("replicated", "greedy", "decomposed")
PAPER_SLOPE, PAPER_FIELDS = 0.36, {"replicated": 2552, "decomposed": 1580}


def installed(
    topology: Topology, demands: Mapping[Flow, float], control: Control, equally: bool = False
) -> Configuration:
    """Return the configuration that the controller installs for these demands.

    `equally`, for `FOUR_SWITCHES` only, splits each flow evenly over the three paths.
    """
    pinned = {flow: dict.fromkeys(example.TUNNELS, 1 / 3) for flow in demands if equally}
    update = planner.plan(topology, control, Configuration(), {}, demands, pinned)
    return update.steps[-1].configuration.with_failover(control)


def by_priorities(topology: Topology, pairs: Sequence[Pair]) -> list[dict[str, object]]:
    """Count each design's rule fields for one, two and three classes.

    Each class adds two priorities: its own, and that of its victims.
    """
    fabric, control = Fabric(topology), Control(scheme="kuijia-te", failover_by="controller")
    rows = []
    for count in range(1, len(TrafficClass) + 1):
        classes = list(TrafficClass)[:count]
        demands = {Flow(*pair, cls): 100.0 for pair in pairs for cls in classes}
        configuration = installed(topology, demands, control, topology == FOUR_SWITCHES)
        common = {"network": topology.name, "priorities": 2 * count}
        for design, build in (("pipeline", pipeline_for), ("replicated", replicate)):
            fields = count_fields(build(fabric, configuration, classes))
            rows.append(common | {"design": design, "fields": fields})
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


def slope_ratio(data: Data, design: str) -> float:
    """Return the fields that a further priority costs a design, over those of replication."""
    ours, replicated = (
        linear_regression(rows.column("priorities"), rows.column("fields")).slope
        for rows in (data.where(design=design), data.where(design="replicated"))
    )
    return float(ours / replicated)


def _the_papers(tunnels: Sequence[Path], priorities: Iterable[int], groups: bool = False) -> Data:
    """Count the fields of the paper's own tables."""
    return Data(
        {"priorities": n, "design": design, "fields": fields}
        for n, design in product(priorities, PAPER_DESIGNS)
        for fields in [paper_tables.count_fields(tunnels, n, design, groups)]
    )


def measure(lab: Lab) -> Listing[Trial]:
    """Compare several tables with one replicated table, in the paper's design and in ours."""
    gscale = load_topology("gscale")
    pairs = random.Random(lab.repeat).sample(list(permutations(gscale.sites, 2)), PAIRS)
    controls = (
        Control(scheme="kuijia-te", failover_by="controller"),
        Control(scheme="kuijia-te", failover_by="data-plane"),
    )
    counted = yield from lab.map(two_classes, [(gscale, pairs, control) for control in controls])
    small, large = yield from lab.map(
        by_priorities, [(FOUR_SWITCHES, [("s1", "s4")]), (gscale, pairs)]
    )
    sloped, grouped = (_the_papers(example.TUNNELS, range(2, 9, 2), g) for g in (False, True))
    saving = _the_papers(list(chain(*find_tunnels(gscale, pairs, controls[0]).values())), (1, 4))
    values = {
        "paper slope": slope_ratio(sloped, "decomposed"),
        "greedy slope": slope_ratio(sloped, "greedy"),
        "groups slope": slope_ratio(grouped, "decomposed"),
        "slope": slope_ratio(Data(small), "pipeline"),
    }
    for key, n in (("one priority", 1), ("paper saving", 4), ("paper saving size", 4)):
        replicated, _, decomposed = saving.where(priorities=n).column("fields")
        values[key] = 1 - decomposed / replicated
    data = [{"part": "slope", "failover_by": "controller", **row} for row in (*small, *large)]
    for control, fields in zip(controls, counted, strict=True):
        by = control.failover_by
        values[by] = 1 - fields["pipeline"] / fields["replicated"]
        values[f"{by}-lean"] = 1 - fields["pipeline"] / fields["lean replicated"]
        common = {"part": "saving", "failover_by": by, "network": gscale.name, "priorities": 4}
        data += [{**common, "design": design, "fields": n} for design, n in fields.items()]
    for part, net, rows in (("slope", FOUR_SWITCHES, sloped), ("saving", gscale, saving)):
        common = {"part": f"paper {part}", "failover_by": "controller", "network": net.name}
        data += [{**common, **row} for row in rows]
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw memory against priorities on four switches, and each design's fields on G-Scale."""
    left, right = figure.subplots(1, 2)
    for part, design, label, style, colour in (
        ("paper slope", "replicated", "its design, one table", "o-", PALETTE[1]),
        ("paper slope", "decomposed", "its design, several", "o-", PALETTE[0]),
        ("slope", "replicated", "ours, one table", "x--", PALETTE[1]),
        ("slope", "pipeline", "ours, several", "x--", PALETTE[0]),
    ):
        rows = data.where(part=part, network=FOUR_SWITCHES.name, design=design, repeat=1)
        memory = [4 * fields for fields in rows.column("fields")]
        left.plot(rows.column("priorities"), memory, style, color=colour, label=label)
    left.set(title="Four switches", xlabel="Priorities", xticks=range(2, 9, 2))
    left.set(ylabel="Memory (bytes, at 4 a field)", ylim=(0, None))
    left.legend(frameon=False, fontsize=8)
    groups = {
        "the paper's\ndesign": data.where(part="paper saving", priorities=4),
        "ours, failover by\nthe controller": data.where(part="saving", failover_by="controller"),
        "ours, in the\ndata plane": data.where(part="saving", failover_by="data-plane"),
    }
    for offset, label, designs, colour in (
        (-0.2, "one table", ("replicated",), PALETTE[1]),
        (0.2, "several tables", ("decomposed", "pipeline"), PALETTE[0]),
    ):
        means = [fmean(r["fields"] for r in g if r["design"] in designs) for g in groups.values()]
        bars = right.bar([n + offset for n in range(3)], means, 0.4, color=colour, label=label)
        right.bar_label(bars, fmt="%.0f", fontsize=8)
    paper_points(right, [-0.2, 0.2], list(PAPER_FIELDS.values()))
    right.set_xticks(range(3), list(groups), fontsize=8)
    right.set(title="G-Scale, two classes", ylabel="Matches and actions")
    right.legend(frameon=False, loc="upper left", fontsize=8)


_SAVED = "the paper's tables: fields saved on G-Scale with four priorities"
_ONE = ("one priority", "one priority, so that there is nothing to share")
_OURS = "Our pipeline is another design, which also splits each class into 40 slots."
EXPERIMENT = Experiment(
    shows="rule memory against the number of priorities",
    claim=(
        "With several flow tables a further priority costs 0.36 of the memory that it costs in "
        "one replicated table, which saves 38% on G-Scale."
    ),
    mode="computed",
    network=FOUR_SWITCHES,
    inputs=(
        "Each match and action of a flow entry counts 1. The tables of the paper's Figure 7 are "
        "rebuilt from its text: a transit entry has five fields for each priority, or four and a "
        "shared table of queues. An ingress has an entry for each priority in both designs. Slopes "
        "are for the four switches, and savings for five random pairs on G-Scale with three "
        "tunnels each way. Beside them are the rules that our controller compiles, before any "
        "failure, and the same rules flattened into one table."
    ),
    findings=(
        size(
            "paper slope",
            "the paper's tables: memory for a further priority, over replication's",
            f"{PAPER_SLOPE}",
            "{:.2f}",
            least=0.26,
            most=0.46,
            control=("greedy slope", "a table of queues for each port, as in its Figure 6(b)"),
        ),
        effect("paper saving", _SAVED, "at least 38%", "{:.0%}", least=0.38, control=_ONE),
        size(
            "paper saving size",
            _SAVED,
            "about 38%",
            "{:.0%}",
            least=0.33,
            most=0.43,
            control=_ONE,
            reason=(
                "The paper does not list the entries that it counted on G-Scale, and gives its "
                "saving as the least. Any that both designs need would lower ours."
            ),
        ),
        illustration(
            "groups slope",
            "the paper's tables: that slope if group buckets count too",
            "not given",
            "{:.2f}",
            "The paper speaks of flow entries only. This shows how much turns on that reading.",
        ),
        illustration("controller", "our pipeline: fields saved on G-Scale", "38%", "{:.0%}", _OURS),
    ),
    measure=measure,
    plot=plot,
    repeats=10,
)
