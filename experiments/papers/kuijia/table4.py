"""Kuijia's Table 4 (§5.2): how long TCP takes to converge after a failure."""

from statistics import fmean
from typing import Any

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.kuijia.arms import ARMS, legend, paired_bars, together
from experiments.papers.kuijia.gscale import (
    INPUTS,
    LINKS,
    MIDDLE_MBPS,
    QUICK_DOWN_S,
    TCP,
    sweep,
    time_down_s,
)

SLOWER = 2
CASE = ("demand_mbps", "failover", "link")


def cases(tunnels: Data, down_s: float, slower: int) -> list[dict[str, Any]]:
    """Return each failure's convergence times. One that never settles counts as `down_s`."""
    rows = []
    for values in dict.fromkeys(tuple(row[key] for key in CASE) for row in tunnels):
        case = dict(zip(CASE, values, strict=True))
        every = select(tunnels, **case)
        aboriginal = [row for row in every if row["group"] != "victim"]
        for name, chosen in (("all", every), ("aboriginal", aboriginal)):
            seconds = together(chosen)["convergence_s"] if chosen else 0
            case[f"{name}_s"] = down_s if seconds is None else seconds
            case[f"{name}_settled"] = int(seconds is not None)
        rows.append({"scale": every[0]["scale"], "slower": slower, **case})
    return rows


def measure(lab: Lab) -> Trial:
    """Fail links under TCP and find how long flows take to settle, once at a lower scale too."""
    down_s = time_down_s(lab, TCP)
    usual = cases(sweep(lab, TCP), down_s, 1)
    slow = cases(sweep(lab, TCP, [MIDDLE_MBPS], LINKS[:1], SLOWER), down_s, SLOWER)
    values: dict[str, float] = {}
    for arm in ARMS:
        rows, [slow_case] = select(usual, failover=arm), select(slow, failover=arm)
        [usual_case] = select(rows, demand_mbps=MIDDLE_MBPS, link=slow_case["link"])
        values |= {
            f"{arm} fast": fmean(seconds < 1 for seconds in column(rows, "all_s")),
            f"{arm} aboriginal": fmean(column(rows, "aboriginal_s")),
            f"{arm} unsettled": 1 - fmean(column(rows, "all_settled")),
            f"{arm} 1": usual_case["all_s"],
            f"{arm} {SLOWER}": slow_case["all_s"],
        }
    return Trial(values, usual + slow)


def plot(figure: Figure, data: Data) -> None:
    """Draw convergence time against demand for each link, for all flows and aboriginal ones."""
    links = list(dict.fromkeys(column(data, "link")))
    grid = figure.subplots(2, len(links), sharex="col", sharey=True, squeeze=False)
    for panels, flows in zip(grid, ("all", "aboriginal"), strict=True):
        for axes, link in zip(panels, links, strict=True):
            rows = select(data, link=link)
            bars = list(dict.fromkeys((row["demand_mbps"], row["slower"]) for row in rows))
            heights: dict[str, list[float]] = {
                arm: [
                    fmean(column(select(rows, failover=arm, demand_mbps=d, slower=s), f"{flows}_s"))
                    for d, s in bars
                ]
                for arm in ARMS
            }
            labels = [f"{d / 1000:.1f}" + (f"\nscale/{s}" if s != 1 else "") for d, s in bars]
            paired_bars(axes, labels, heights)
        panels[0].set_ylabel(f"{flows.capitalize()} flows (s)")
    for upper, lower, link in zip(*grid, links, strict=True):
        upper.set_title(f"{link} down")
        lower.set_xlabel("Demand of each pair (Gbit/s)")
    legend(figure)


_FAST = "failures after which all flows settle in under 1 s"
_ONE = "link 2-3 at 1.2 Gbit/s, seconds"
EXPERIMENT = Experiment(
    shows="TCP's convergence after a failure",
    mode="emulated",
    inputs=(
        f"{INPUTS} A link is down for {TCP.down_s:g} s ({QUICK_DOWN_S:g} s if "
        "quick), which is what a failure counts as if TCP does not settle: the paper's longer "
        "times cannot be seen. TCP's dynamics depend on the scale, so one failure is run at two."
    ),
    findings=(
        Finding("kuijia fast", f"Kuijia: {_FAST}", "80%", "{:.0%}", least=0.6),
        Finding("rescale fast", f"rescaling: {_FAST}", "0%", "{:.0%}", most=0.2),
        *(
            Finding(f"{arm} {key}", f"{name}: {claim}", papers[arm == "kuijia"], form)
            for key, claim, papers, form in (
                ("unsettled", "failures that do not settle in time", ("not given",) * 2, "{:.0%}"),
                (
                    "aboriginal",
                    "aboriginal flows alone, mean seconds",
                    ("not given",) * 2,
                    "{:.1f}",
                ),
                ("1", _ONE, ("11", "under 1"), "{:.1f}"),
                (str(SLOWER), f"{_ONE}, at 1/{SLOWER} of the scale", ("11", "under 1"), "{:.1f}"),
            )
            for arm, name in ARMS.items()
        ),
    ),
    measure=measure,
    plot=plot,
)
