"""Kuijia's four-switch example (§3, Figure 1), which its Tables 2 and 3 measure."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.settings import Failover
from experiments.papers.harness.examples import network
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_line, paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, effect, size
from experiments.papers.kuijia import senders
from experiments.papers.kuijia.arms import ARMS, COLOURS, KUIJIA, LITTLE, RESCALING, tunnels_of
from experiments.papers.kuijia.senders import GOODPUT, LINK_MBPS, QUEUE_PACKETS, QUEUES
from experiments.scenario import Scenario
from topos.model import Flow

NETWORK = network("kuijia-fig1", {"s1-s2 s2-s4 s1-s4 s1-s3 s3-s4": LINK_MBPS})
TUNNELS = (("s1", "s2", "s4"), ("s1", "s4"), ("s1", "s3", "s4"))
FLOWS = {"f1": "victim", "f2": "victim", "f3": "aboriginal", "f4": "aboriginal"}
UP_S, DOWN_S = 1, 16
QUICK_DOWN_S = 3
OTHER_QUEUES = (100, 300, 3000)  # one for each repeat in turn, since a run is dear
TOLERANCE_MBPS = 50  # 5% of a link


def scenario(arm: Failover, tunnel_mbps: float) -> Scenario:
    """Build a run with `tunnel_mbps` of TCP on each of three tunnels, of which the first fails.

    That one has two connections, f1 and f2, which move to the tunnels of f3 and of f4.
    """
    slots_mbps = [tunnel_mbps / 2, tunnel_mbps / 2, tunnel_mbps, 0, tunnel_mbps, 0]
    traffic = senders.entries(Flow("s1", "s4"), dict.fromkeys(TUNNELS, tunnel_mbps), slots_mbps)
    return senders.failure_run(arm, NETWORK, traffic, [("s2", "s4")], UP_S, DOWN_S)


def measure(lab: Lab, tunnel_mbps: float) -> Listing[Trial]:
    """Emulate both failovers, and find each flow's goodput after the failure.

    If the tunnels are full, rescaling also runs with another size of queue.
    """
    runs = [(arm, QUEUE_PACKETS) for arm in ARMS]
    if tunnel_mbps >= LINK_MBPS and lab.virtual and not lab.quick:
        runs.append(("rescale", OTHER_QUEUES[(lab.repeat - 1) % len(OTHER_QUEUES)]))
    scenarios = []
    for arm, queue in runs:
        made = scenario(arm, tunnel_mbps).model_copy(update={"name": f"{arm}-queue{queue}"})
        made = made.lasting(UP_S + QUICK_DOWN_S) if lab.quick else made
        scenarios.append(senders.on_clock(lab, made, 1, queue))
    every = yield from lab.emulate_all(scenarios)
    data = Data(
        {"scale": results.summary["scale"], "failover": arm, "queue_packets": queue}
        | {"flow": flow, "kind": kind}
        | {key: GOODPUT * row[key] for key in ("before_mbps", "after_mbps")}
        for (arm, queue), results in zip(runs, every, strict=True)
        for row in tunnels_of(results)
        for flow, kind in [list(FLOWS.items())[row["entry"]]]
    )
    values = {}
    for arm in ARMS:
        rows = data.where(failover=arm, queue_packets=QUEUE_PACKETS)
        for kind in ("aboriginal", "victim"):
            values[f"{arm} {kind}"] = rows.where(kind=kind).mean("after_mbps")
        aboriginal = rows.where(kind="aboriginal")
        values[f"{arm} kept"] = min(row["after_mbps"] / row["before_mbps"] for row in aboriginal)
    return Trial(values, data)


def plot(figure: Figure, data: Data, paper_mbps: dict[str, float] | None = None) -> None:
    """Draw each flow's goodput before and after the failure, and what the queue's size does."""
    varied = len(set(data.column("queue_packets"))) > 1
    widths = [2, 1] if varied else [1]
    [panels] = figure.subplots(1, len(widths), sharey=True, squeeze=False, width_ratios=widths)
    axes = panels[0]
    bars = [("before the failure", "0.75", "kuijia", "before_mbps")]
    bars += [(f"after, {name}", COLOURS[arm], arm, "after_mbps") for arm, name in ARMS.items()]
    for offset, (label, colour, arm, key) in enumerate(bars, -1):
        rows = data.where(queue_packets=QUEUE_PACKETS, failover=arm)
        heights = [rows.where(flow=flow).mean(key) for flow in FLOWS]
        places = [place + 0.27 * offset for place in range(len(FLOWS))]
        drawn = axes.bar(places, heights, 0.27, color=colour, label=label)
        # In the middle, where the paper's marks do not hide them.
        axes.bar_label(drawn, fmt="%.0f", fontsize=8, label_type="center", padding=10)
        if paper_mbps and key == "after_mbps":
            paper_points(axes, places, [paper_mbps[f"{arm} {kind}"] for kind in FLOWS.values()])
    axes.set_xticks(range(len(FLOWS)), [f"{flow}\n{kind}" for flow, kind in FLOWS.items()])
    # A degraded run is tried again at a lower scale, so there may be two.
    scales = " and ".join(f"{scale:g}" for scale in data.distinct("scale"))
    axes.set(title=f"Scale {scales}", ylabel="Goodput (Mbit/s)", ylim=(0, 1.1 * LINK_MBPS))
    axes.legend(frameon=False, loc="upper left")
    if varied:
        _plot_queues(panels[1], data.where(failover="rescale"), paper_mbps)


def _plot_queues(axes: Axes, data: Data, paper_mbps: dict[str, float] | None) -> None:
    for kind, marker in (("aboriginal", "o"), ("victim", "x")):
        rows = data.where(kind=kind)
        queues, mbps = rows.column("queue_packets"), rows.column("after_mbps")
        axes.semilogx(queues, mbps, marker, color=COLOURS["rescale"], label=kind)
    if paper_mbps:
        paper_line(axes, paper_mbps["rescale aboriginal"])
    axes.set(title="After rescaling", xlabel="Queue (packets)")
    axes.legend(frameon=False, loc="upper left")


_SHARING = (
    "How two TCP connections share a link turns on the buffer, the round trip and the time since "
    "the failure, and the paper gives none of them. The plot of `kuijia-table3` varies the buffer."
)


def experiment(shows: str, tunnel_mbps: float, paper_mbps: dict[str, float]) -> Experiment:
    """Build one table's experiment. `paper_mbps` has its rates, by keys like "kuijia victim"."""
    controls: dict[Failover, tuple[str, str]]
    controls = {"rescale": ("kuijia", KUIJIA), "kuijia": ("rescale", RESCALING)}
    kept = effect(
        "kuijia kept",
        "Kuijia: the share of its rate that the worse aboriginal flow keeps",
        "100%",
        "{:.1%}",
        least=1 - LITTLE,
        control=("rescale kept", RESCALING),
    )
    sizes = [
        size(
            f"{arm} {kind}",
            f"{ARMS[arm]}: {kind} flows after the failure, Mbit/s",
            f"{paper:.3g}",
            "{:.0f}",
            least=paper - TOLERANCE_MBPS if paper > TOLERANCE_MBPS else None,
            most=paper + TOLERANCE_MBPS,
            control=(f"{other} {kind}", what),
            reason=_SHARING if arm == "rescale" else "",
        )
        for arm, (other, what) in controls.items()
        for kind in ("aboriginal", "victim")
        for paper in [paper_mbps[f"{arm} {kind}"]]
    ]
    return Experiment(
        shows=shows,
        claim=(
            "When a tunnel fails, rescaling slows the flows on the other tunnels, while Kuijia "
            "leaves them alone and gives the victims only the capacity that is spare."
        ),
        mode="emulated",
        network=NETWORK,
        inputs=(
            f"Three tunnels from s1 to s4 carry {tunnel_mbps:g} Mbit/s of TCP each, at scale 1, "
            "and s2–s4 fails. As in the paper, the tunnel that fails has two connections and "
            f"each other has one. Rates are goodput over the second half of the {DOWN_S} s that "
            f"follow. {QUEUES}"
        ),
        findings=(kept, *sizes),
        measure=lambda lab: measure(lab, tunnel_mbps),
        plot=lambda figure, data: plot(figure, data, paper_mbps),
        repeats=12 if tunnel_mbps >= LINK_MBPS else 3,  # shares of a full queue vary most
    )


TABLE2 = experiment(
    "failover on four switches, with spare capacity",
    tunnel_mbps=800,
    paper_mbps={
        "kuijia aboriginal": 762,
        "kuijia victim": 177,
        "rescale aboriginal": 585,
        "rescale victim": 379,
    },
)

TABLE3 = experiment(
    "failover on four switches, with no spare capacity",
    tunnel_mbps=1000,
    paper_mbps={
        "kuijia aboriginal": 942,
        "kuijia victim": 0.04,
        "rescale aboriginal": 468,
        "rescale victim": 473,
    },
)
