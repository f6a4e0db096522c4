"""SWAN's Figure 3 (§2.2): fairness on each link is not fairness across the network."""

import math
from statistics import fmean

from matplotlib.figure import Figure

from controller.settings import Control
from experiments.papers.harness.examples import network, split
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.report.plots import PALETTE
from experiments.results import Results
from experiments.scenario import Entry, Scenario
from testbed.settings import Emulation

UNIT_MBPS = 1000
SETTLED_S = 2
# The senders' links are wide. One as narrow as the bottleneck can refill that drop-tail queue in
# step with its draining, and lock the other service out.
NETWORK = network(
    "fig3", {"S1-A S2-A S2-C S3-C": 10 * UNIT_MBPS, "A-B C-E B-D1 B-D2 E-D2 E-D3": UNIT_MBPS}
)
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


def scenario(arm: str, duration_s: float) -> Scenario:
    """Build a run in which three services send unbounded TCP, under one of `ARMS`."""
    return Scenario(
        name=arm,
        topology=NETWORK,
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


def measure(lab: Lab) -> Trial:
    """Emulate both kinds of fairness, and find S2's throughput over the other services' mean."""
    # TCP's shares wander, and need longer to average out than those that are enforced.
    durations_s = {"link-level": 20 if lab.quick else 35, "network-wide": 8}
    runs = lab.emulate_all([scenario(arm, durations_s[arm]) for arm in ARMS])
    by_arm = dict(zip(ARMS, map(shares, runs), strict=True))
    return Trial(
        {
            arm: by_service["S2"] / fmean([by_service["S1"], by_service["S3"]])
            for arm, by_service in by_arm.items()
        },
        [
            {"fairness": arm, "service": service, "throughput_links": share}
            for arm, by_service in by_arm.items()
            for service, share in by_service.items()
        ],
    )


def plot(figure: Figure, data: Data) -> None:
    """Draw each service's measured throughput beside the ideal, for both kinds of fairness."""
    panels = figure.subplots(1, 2, sharey=True)
    labels = [f"{src} → {SPLITS[src][0].path[-1]}" for src in SPLITS]
    for axes, arm in zip(panels, ARMS, strict=True):
        measured = [
            column(select(data, fairness=arm, service=s), "throughput_links") for s in SPLITS
        ]
        means = [fmean(values) for values in measured]
        below = [max(0, mean - min(values)) for mean, values in zip(means, measured, strict=True)]
        above = [max(0, max(values) - mean) for mean, values in zip(means, measured, strict=True)]
        axes.bar(labels, means, 0.6, yerr=(below, above), color=PALETTE[5], label="measured")
        axes.plot(labels, EXPECTED[arm], "_", color=PALETTE[1], ms=45, mew=2, label="ideal")
        axes.set_title(f"{arm.capitalize()} fairness")
    panels[0].set(ylabel="Throughput (link capacities)", ylim=(0, 1.15))
    panels[1].legend(frameon=False, markerscale=0.4)


EXPERIMENT = Experiment(
    shows="link-level against network-wide fairness",
    mode="emulated",
    inputs=(
        "A stand-in graph, in which S2 shares one bottleneck of unit capacity with S1 and another "
        "with S3. Unbounded TCP, with four connections of each service on each bottleneck."
    ),
    findings=(
        Finding("link-level", "S2 over the other services, fair by link", "2", "{:.2f}", 1.7, 2.3),
        Finding(
            "network-wide", "S2 over the other services, under SWAN", "1", "{:.2f}", 0.95, 1.05
        ),
    ),
    measure=measure,
    plot=plot,
)
