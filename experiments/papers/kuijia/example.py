"""Kuijia's four-switch example (§3, Figure 1), which its Tables 2 and 3 measure."""

from statistics import fmean
from typing import Any

from matplotlib.figure import Figure

from controller.settings import Control, Failover
from experiments.papers.harness.examples import network, split
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.kuijia.arms import ARMS, COLOURS, LITTLE, tunnels_of
from experiments.scenario import Entry, LinkEvent, Scenario
from testbed.dataplane.queues import FRAME_BYTES
from testbed.settings import Emulation
from testbed.traffic.batches import TCP_PAYLOAD

NETWORK = network("kuijia-fig1", {"s1-s2 s2-s4 s1-s4 s1-s3 s3-s4": 1000})
TUNNELS = ("s1-s2-s4", "s1-s4", "s1-s3-s4")
FLOWS = ("f1", "f2", "f3", "f4")
SLOWER = 4
GOODPUT = TCP_PAYLOAD / FRAME_BYTES  # the paper's figures are iperf's
TOLERANCE_MBPS = 50  # 5% of a link


def scenario(arm: Failover, tunnel_mbps: float) -> Scenario:
    """Build a run with `tunnel_mbps` of TCP on each of three tunnels, one of which fails."""
    thirds = split(dict.fromkeys(TUNNELS, 1 / 3))
    return Scenario(
        name=arm,
        topology=NETWORK,
        duration_s=6,
        control=Control(scheme="kuijia-te", scratch=0, slots=6, failover=arm, reallocate=False),
        emulation=Emulation(delay=False, probes=0),
        traffic=(Entry(src="s1", dst="s4", demand_mbps=3 * tunnel_mbps, split=thirds),),
        events=(LinkEvent(kind="link_down", at_s=2, link=("s2", "s4")),),
    )


def measure(lab: Lab, tunnel_mbps: float) -> Trial:
    """Emulate both failovers at two scales, and find each flow's goodput after the failure."""
    values, data = {}, []
    for slower in (1, SLOWER):
        runs = lab.emulate_all([scenario(arm, tunnel_mbps) for arm in ARMS], slower)
        for arm, results in zip(ARMS, runs, strict=True):
            tunnels = tunnels_of(results)
            # f1 and f3 end up on the direct tunnel, and f2 and f4 on the other.
            tunnels.sort(key=lambda t: (t["group"] != "victim", len(t["moved_to"] or t["path"])))
            rows: list[dict[str, Any]] = [
                {"scale": results.summary["scale"], "failover": arm, "flow": flow}
                | {key: GOODPUT * tunnel[key] for key in ("before_mbps", "after_mbps")}
                | {"slower": slower}
                for flow, tunnel in zip(FLOWS, tunnels, strict=True)
            ]
            values[f"{arm} victim {slower}"] = fmean(column(rows[:2], "after_mbps"))
            values[f"{arm} aboriginal {slower}"] = fmean(column(rows[2:], "after_mbps"))
            kept = min(row["after_mbps"] / row["before_mbps"] for row in rows[2:])
            values[f"{arm} kept"] = min(kept, values.get(f"{arm} kept", kept))
            data += rows
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw each flow's goodput before and after the failure, with a panel for each scale."""
    panels = figure.subplots(1, 2, sharey=True)
    bars = [("before the failure", "0.75", "kuijia", "before_mbps")]
    bars += [(f"after, {name}", COLOURS[arm], arm, "after_mbps") for arm, name in ARMS.items()]
    for axes, slower in zip(panels, (1, SLOWER), strict=True):
        for offset, (label, colour, arm, key) in enumerate(bars, -1):
            rows = select(data, slower=slower, failover=arm)
            heights = [fmean(column(select(rows, flow=flow), key)) for flow in FLOWS]
            places = [place + 0.27 * offset for place in range(len(FLOWS))]
            drawn = axes.bar(places, heights, 0.27, color=colour, label=label)
            axes.bar_label(drawn, fmt="%.0f", fontsize=8)
        axes.set_xticks(range(4), ["f1\nvictim", "f2\nvictim", "f3\naboriginal", "f4\naboriginal"])
        # A degraded run is tried again at a lower scale, so a panel may have two.
        scales = sorted(set(column(select(data, slower=slower), "scale")))
        axes.set_title(f"Scale {' and '.join(f'{scale:g}' for scale in scales)}")
    panels[0].set_ylabel("Goodput (Mbit/s)")
    panels[0].legend(frameon=False, loc="upper left")


def experiment(shows: str, tunnel_mbps: float, paper_mbps: dict[str, float]) -> Experiment:
    """Build one table's experiment. `paper_mbps` has its rates, by keys like "kuijia victim"."""
    findings = [
        Finding(
            f"{arm} {kind} {slower}",
            f"{name}: {kind} flows after the failure, Mbit/s{where}",
            f"{paper:.3g}",
            "{:.0f}",
            max(0, paper - TOLERANCE_MBPS),
            paper + TOLERANCE_MBPS,
        )
        for slower, where in ((1, ""), (SLOWER, f", at 1/{SLOWER} of the scale"))
        for arm, name in ARMS.items()
        for kind in ("aboriginal", "victim")
        for paper in [paper_mbps[f"{arm} {kind}"]]
    ]
    keeps = "the worst aboriginal flow keeps, at either scale"
    rescaled = paper_mbps["rescale aboriginal"] / paper_mbps["kuijia aboriginal"]
    findings += [
        Finding("kuijia kept", f"Kuijia: {keeps}", "100%", "{:.1%}", least=1 - LITTLE),
        Finding("rescale kept", f"rescaling: {keeps}", f"{rescaled:.0%}", "{:.1%}", most=0.9),
    ]
    return Experiment(
        shows=shows,
        mode="emulated",
        inputs=(
            f"The paper's graph, with {tunnel_mbps:g} Mbit/s of TCP on each of three tunnels. "
            "f3 and f4 are two connections each, against the paper's one, so rescaling leaves "
            "them a larger share. Rates are goodput, as in the paper."
        ),
        findings=tuple(findings),
        measure=lambda lab: measure(lab, tunnel_mbps),
        plot=plot,
    )
