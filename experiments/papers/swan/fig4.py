"""SWAN's Figure 4 (§3): two flows swap paths, on links that hold one and a half of them."""

import random
from collections import Counter
from statistics import fmean

from matplotlib.figure import Figure

from controller.settings import RULE_S, Control, Updates
from experiments.papers.harness.examples import network, split
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Trial,
    effect,
    illustration,
)
from experiments.papers.swan.update_measures import smoothed, update_window
from experiments.report.colours import PALETTE
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.events import SplitEvent
from experiments.scenario.traffic import Entry
from testbed.measurement.meter import INTERVAL_S
from testbed.settings import Emulation

UNIT_MBPS = 1000
SWAP_AT_S = 1
LAG_S = 0.6  # the paper's mean time for which an update leaves the network in flux (§6.6)
SCALE, UDP_SCALE, QUICK_SCALE = 1, 0.1, 0.02  # on the virtual clock
LINKS = {"A-U A-L B-U B-L U-D L-D": 1.5 * UNIT_MBPS}
NETWORK = network("fig4", LINKS)
FLOWS = {"A": ("A-U-D", "A-L-D"), "B": ("B-L-D", "B-U-D")}  # before and after


def scenario(arm: Updates, lag_s: float = LAG_S, delay_ms: float = 1) -> Scenario:
    """Build a run in which the two flows swap paths, and one flow's switch lags by `lag_s`."""
    return Scenario(
        name=arm,
        topology=network("fig4", LINKS, delay_ms),
        duration_s=round(SWAP_AT_S + (4 if arm == "staged" else 2) * lag_s + 1, 1),
        control=Control(updates=arm),
        emulation=Emulation(slow_switches_s={"B": lag_s}),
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


def runs(lab: Lab) -> dict[str, Scenario]:
    """Return this repeat's runs by name: both arms and a quick switch in UDP, and TCP."""
    delay_ms = round(random.Random(lab.repeat).uniform(1, 2), 2)

    def scaled(run: Scenario, scale: float) -> Scenario:
        return lab.at_virtual_scale(run, QUICK_SCALE if lab.quick else scale)

    def udp(name: str, arm: Updates, lag_s: float) -> Scenario:
        run = scenario(arm, lag_s, delay_ms)
        traffic = tuple(entry.model_copy(update={"protocol": "udp"}) for entry in run.traffic)
        return scaled(run.model_copy(update={"name": f"udp-{name}", "traffic": traffic}), UDP_SCALE)

    return {
        "staged": udp("staged", "staged", LAG_S),
        "one-shot": udp("one-shot", "one-shot", LAG_S),
        "quick-switch": udp("quick-switch", "one-shot", RULE_S),
        "tcp": scaled(scenario("one-shot", LAG_S, delay_ms), SCALE),
    }


def measure(lab: Lab) -> Listing[Trial]:
    """Emulate the swap staged and one-shot, and count the packets that each run drops."""
    values, data = dict[str, float](), Data()
    scenarios = runs(lab)
    every = yield from lab.emulate_all(scenarios.values())
    for name, results in zip(scenarios, every, strict=True):
        start_s, end_s = update_window(results, SWAP_AT_S)
        dropped, series = drops(results), results.series.between(0, results.scenario.duration_s)
        values[name] = dropped.total()
        data += [
            {
                "updates": name,
                "time_s": round(time_s - SWAP_AT_S, 3),
                "updating": int(start_s <= time_s < end_s),
                **{f"{src}_units": rate / UNIT_MBPS for src, rate in zip(FLOWS, mbps, strict=True)},
                "drops": dropped[round(time_s / INTERVAL_S)],
            }
            for time_s, mbps in zip(series.time_s, series.received_mbps, strict=True)
        ]
    during = data.where(updates="tcp", updating=1)
    least = min(fmean(row[f"{src}_units"] for src in FLOWS) for row in during)
    return Trial(values | {"tcp-dip": 100 * (1 - least)}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the first repeat's throughput and drops through the swap, staged and one-shot."""
    titles = {
        "staged": f"Staged, lag of {1000 * LAG_S:g} ms",
        "one-shot": f"One-shot, lag of {1000 * LAG_S:g} ms",
        "quick-switch": f"One-shot, lag of {1000 * RULE_S:g} ms",
        "tcp": f"One-shot, {1000 * LAG_S:g} ms, TCP",
    }
    figure.set_size_inches(11, 5)
    rates, losses = figure.subplots(2, 4, sharex="col", sharey="row", height_ratios=(2, 1))
    for upper, lower, (name, title) in zip(rates, losses, titles.items(), strict=True):
        rows = data.where(repeat=1, updates=name)
        time_s = rows.column("time_s")
        for src, colour in zip(FLOWS, PALETTE, strict=False):
            units = smoothed(rows.column(f"{src}_units"), 3)
            upper.plot(time_s, units, color=colour, label=f"flow {src}")
        during = rows.where(updating=1).column("time_s")
        upper.axvspan(during[0], during[-1] + INTERVAL_S, color="0.92", zorder=0, label="update")
        upper.set_title(title)
        lower.bar(time_s, rows.column("drops"), INTERVAL_S, color=PALETTE[6])
        lower.set_xlabel("Time from the request to swap (s)")
    rates[0].set(ylabel="Throughput (units)", ylim=(0, 1.5))
    rates[0].legend(frameon=False, loc="lower left")
    losses[0].set_ylabel("Packets dropped")


EXPERIMENT = Experiment(
    shows="the swap, staged and one-shot",
    claim="Swapping two flows in one shot can congest a link, and swapping them in steps cannot.",
    mode="emulated",
    network=NETWORK,
    inputs=(
        "The graph is a stand-in with the paper's sizes: two UDP flows of 1 Gbit/s, and links of "
        "1.5. One flow's switch lags 600 ms behind the other. That is our choice and no real "
        "switch's figure: it holds the network in the state between, which the paper draws "
        "without a duration. Our planner moves half of both flows at a time, in two steps where "
        "the paper has three. Drops are counted from the request on. Each repeat draws one delay "
        f"of 1 to 2 ms for all links. On the virtual clock the scale is {UDP_SCALE:g}, and "
        f"{SCALE:g} for one more run in TCP. Queues hold 50 ms."
    ),
    findings=(
        effect(
            "staged",
            "packets dropped by a staged swap, with a lagging switch",
            "no congestion",
            "{:.5g}",
            control=("one-shot", "a one-shot swap"),
            most=0,
        ),
        effect(
            "one-shot",
            "packets dropped by a one-shot swap, with a lagging switch",
            "many",
            "{:.0f}",
            control=("staged", "a staged swap"),
            least=10,
        ),
        illustration(
            "quick-switch",
            f"packets dropped by a one-shot swap, with a lag of {1000 * RULE_S:g} ms",
            "not given",
            "{:.0f}",
            reason=(
                "That is the paper's time for one rule (§6.4). The harm depends on whether the "
                "lag is long enough to fill a queue, and the paper gives no size for its queues."
            ),
        ),
        illustration(
            "tcp-dip",
            "throughput that TCP flows lose in the one-shot swap",
            "not given",
            "{:.0f}%",
            "TCP slows to fit the link. Its windows can be too small to overflow the queue.",
        ),
    ),
    measure=measure,
    plot=plot,
)
