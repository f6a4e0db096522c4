"""SWAN's Figure 3 (§2.2): fairness on each link is not fairness across the network."""

import math
import random
from statistics import fmean

from matplotlib.figure import Figure

from controller.settings import Control
from experiments.papers.harness.examples import network, split
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, size
from experiments.report.colours import PALETTE
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.traffic import Entry
from testbed.settings import Emulation

UNIT_MBPS = 1000
SETTLED_S = 2
QUICK_SCALE, QUICK_QUEUE_S = 0.02, 0.05
QUEUE_S = 0.01  # about a round trip; with deep queues, TCP takes minutes to share a fast link
LINKS = {"S1-A S2-A S2-C S3-C A-B C-E B-D1 B-D2 E-D2 E-D3": UNIT_MBPS}
NETWORK = network("fig3", LINKS)
SPLITS = {
    "S1": split({"S1-A-B-D1": 1}),
    "S2": split({"S2-A-B-D2": 0.5, "S2-C-E-D2": 0.5}),
    "S3": split({"S3-C-E-D3": 1}),
}
# TCP is fair among connections. An entry spreads its own over its tunnels, so S2 needs two entries
# to have as many on each bottleneck as the service that it meets there.
SENDERS = ("S1", "S2", "S2", "S3")
ARMS = {
    "link-level": Control(scheme="shortest-path", slots=4),
    "network-wide": Control(scheme="swan", scratch=0, alpha=1.01, slots=4),
}
EXPECTED = {"link-level": (1 / 2, 1, 1 / 2), "network-wide": (2 / 3, 2 / 3, 2 / 3)}


def scenario(arm: str, duration_s: float, delay_ms: float = 1) -> Scenario:
    """Build a run in which three services send unbounded TCP, under one of `ARMS`."""
    return Scenario(
        name=arm,
        topology=network("fig3", LINKS, delay_ms),
        duration_s=duration_s,
        control=ARMS[arm],
        emulation=Emulation(scale=0.006),  # the same in both arms
        traffic=tuple(
            Entry(src=src, dst=SPLITS[src][0].path[-1], demand_mbps=math.inf, split=SPLITS[src])
            for src in SENDERS
        ),
    )


def shares(results: Results) -> dict[str, float]:
    """Return each service's throughput, in multiples of a bottleneck link's capacity."""
    totals = dict.fromkeys(SPLITS, 0.0)
    for src, mbps in zip(SENDERS, results.throughput_mbps(SETTLED_S), strict=True):
        totals[src] += float(mbps) / UNIT_MBPS
    return totals


def runs(lab: Lab) -> dict[str, Scenario]:
    """Return this repeat's runs by arm."""
    delay_ms = round(random.Random(lab.repeat).uniform(1, 2), 2)
    scale, queue_s = (QUICK_SCALE, QUICK_QUEUE_S) if lab.quick else (1, QUEUE_S)

    def run(arm: str, virtual_s: float, real_s: float) -> Scenario:
        if not lab.virtual:
            return scenario(arm, real_s, delay_ms)
        queued = scenario(arm, virtual_s, delay_ms).with_emulation(queue_s=queue_s)
        return lab.at_virtual_scale(queued, scale)

    # TCP's shares wander, and need longer to average out than those that are enforced.
    return {
        "link-level": run("link-level", 8, 20) if lab.quick else run("link-level", 20, 35),
        "network-wide": run("network-wide", 4, 8),
    }


def measure(lab: Lab) -> Listing[Trial]:
    """Emulate both kinds of fairness, and find S2's throughput over the other services' mean."""
    scenarios = runs(lab)
    results = yield from lab.emulate_all(scenarios.values())
    by_run = dict(zip(scenarios, map(shares, results), strict=True))
    data = [
        {"fairness": name, "service": service, "throughput_links": share}
        for name, by_service in by_run.items()
        for service, share in by_service.items()
    ]
    return Trial({name: s["S2"] / fmean([s["S1"], s["S3"]]) for name, s in by_run.items()}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw each service's measured throughput beside the paper's, for both kinds of fairness."""
    panels = figure.subplots(1, 2, sharey=True)
    labels = [f"{src} → {SPLITS[src][0].path[-1]}" for src in SPLITS]
    for axes, arm in zip(panels, ARMS, strict=True):
        measured = [data.where(fairness=arm, service=s).column("throughput_links") for s in SPLITS]
        means = [fmean(values) for values in measured]
        below = [max(0, mean - min(values)) for mean, values in zip(means, measured, strict=True)]
        above = [max(0, max(values) - mean) for mean, values in zip(means, measured, strict=True)]
        axes.bar(labels, means, 0.6, yerr=(below, above), color=PALETTE[5], label="measured")
        paper_points(axes, range(len(labels)), EXPECTED[arm])
        axes.set_title(f"{arm.capitalize()} fairness")
    panels[0].set(ylabel="Throughput (link capacities)", ylim=(0, 1.15))
    panels[1].legend(frameon=False)


EXPERIMENT = Experiment(
    shows="link-level against network-wide fairness",
    claim="Sharing each link fairly gives a service with two paths twice what the others get.",
    mode="emulated",
    network=NETWORK,
    inputs=(
        "The graph is a stand-in, in which S2 shares one bottleneck of 1 Gbit/s with S1 and "
        "another with S3. Each service has four unbounded TCP connections on each bottleneck that "
        "it uses. SWAN runs with no scratch and α = 1.01. Each repeat draws one delay of 1 to 2 ms "
        "for all links. The scale is 1, and queues hold 10 ms."
    ),
    findings=(
        size(
            "link-level",
            "S2 over the other services, fair by link",
            "2",
            "{:.2f}",
            control=("network-wide", "SWAN allocates the rates"),
            least=1.7,
            most=2.3,
            reason="The paper assumes exact fairness on each link, which TCP only approaches.",
        ),
        size(
            "network-wide",
            "S2 over the other services, under SWAN",
            "1",
            "{:.2f}",
            control=("link-level", "TCP alone shares each link"),
            least=0.95,
            most=1.05,
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=6,
)
