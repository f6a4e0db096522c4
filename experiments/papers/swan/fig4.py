"""SWAN's Figure 4 (§3): two flows swap paths, on links that hold one and a half of them."""

from collections import Counter

from matplotlib.figure import Figure

from controller.settings import Control
from experiments.papers.harness.examples import network, split
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan.update_measures import ARMS, Arm, smoothed, update_window
from experiments.report.plots import PALETTE
from experiments.results import Results
from experiments.scenario import Entry, Scenario, SplitEvent
from testbed.measurement.meter import INTERVAL_S
from testbed.settings import Emulation

UNIT_MBPS = 1000
SWAP_AT_S = 2
NETWORK = network("fig4", {"A-U A-L B-U B-L U-D L-D": 1.5 * UNIT_MBPS})
FLOWS = {"A": ("A-U-D", "A-L-D"), "B": ("B-L-D", "B-U-D")}  # before and after


def scenario(arm: Arm) -> Scenario:
    """Build a run in which the two flows swap paths, and one flow's switch is slow."""
    return Scenario(
        name=arm,
        topology=NETWORK,
        duration_s=8,
        control=Control(updates=arm),
        emulation=Emulation(slow_switches_s={"B": 0.8}),
        traffic=tuple(
            Entry(src=src, dst="D", demand_mbps=UNIT_MBPS, split=split({before: 1}))
            for src, (before, _) in FLOWS.items()
        ),
        events=tuple(
            SplitEvent(at_s=SWAP_AT_S, entry=entry, split=split({after: 1}))
            for entry, (_, after) in enumerate(FLOWS.values())
        ),
    )


def drops(results: Results) -> Counter[int]:
    """Packets that the queues dropped from the swap on, by sampling interval."""
    dropped: Counter[int] = Counter()
    for sample in results.links:
        if sample.time_s + sample.interval_s > SWAP_AT_S:
            dropped[round(sample.time_s / INTERVAL_S)] += sample.drops
    return dropped


def measure(lab: Lab) -> Trial:
    """Emulate the swap staged and one-shot, and count the packets that each drops."""
    values: dict[str, float] = {}
    data = []
    for arm, results in zip(ARMS, lab.emulate_all(list(map(scenario, ARMS))), strict=True):
        start_s, end_s = update_window(results, SWAP_AT_S)
        dropped, series = drops(results), results.series.between(0, results.scenario.duration_s)
        values[arm] = dropped.total()
        data += [
            {
                "updates": arm,
                "time_s": round(time_s - SWAP_AT_S, 3),
                "updating": int(start_s <= time_s < end_s),
                **{f"{src}_units": rate / UNIT_MBPS for src, rate in zip(FLOWS, mbps, strict=True)},
                "drops": dropped[round(time_s / INTERVAL_S)],
            }
            for time_s, mbps in zip(series.time_s, series.received_mbps, strict=True)
        ]
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the first repeat's throughput and drops through the swap, staged and one-shot."""
    rates, losses = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=(2, 1))
    for upper, lower, arm in zip(rates, losses, ARMS, strict=True):
        rows = select(data, repeat=1, updates=arm)
        time_s = column(rows, "time_s")
        for src, colour in zip(FLOWS, PALETTE, strict=False):
            units = smoothed(column(rows, f"{src}_units"), 3)
            upper.plot(time_s, units, color=colour, label=f"flow {src}")
        during = column(select(rows, updating=1), "time_s")
        upper.axvspan(during[0], during[-1] + INTERVAL_S, color="0.92", zorder=0, label="update")
        upper.set_title(arm.capitalize())
        lower.bar(time_s, column(rows, "drops"), INTERVAL_S, color=PALETTE[6])
        lower.set_xlabel("Time from the request to swap (s)")
    rates[0].set(ylabel="Throughput (units)", ylim=(0, 1.5))
    rates[0].legend(frameon=False, loc="lower left")
    losses[0].set_ylabel("Packets dropped")


EXPERIMENT = Experiment(
    shows="the swap, staged and one-shot, under TCP",
    mode="emulated",
    inputs=(
        "A stand-in graph with the paper's sizes: two flows of 1 unit, and links of 1.5. "
        "One flow's switch takes 800 ms over each change, in both arms."
    ),
    findings=(
        Finding("staged", "packets dropped by a staged swap", "no congestion", "{:.3g}", most=0),
        Finding("one-shot", "packets dropped by a one-shot swap", "many", "{:.0f}", least=10),
    ),
    measure=measure,
    plot=plot,
)
