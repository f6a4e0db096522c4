"""Kuijia's Table 4 (§5.2): how long TCP takes to converge after a failure."""

from statistics import fmean

from matplotlib.figure import Figure

from experiments.analysis.impact import longest_time
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, effect, illustration, size
from experiments.papers.kuijia import gscale
from experiments.papers.kuijia.arms import (
    ARMS,
    BANDS_MBPS,
    KUIJIA,
    RESCALING,
    paired_bars,
    settled_key,
)
from experiments.papers.kuijia.gscale import NETWORK, TCP
from experiments.papers.kuijia.senders import LINK_MBPS

CASE = ("workload", "demand_mbps", "failover", "link")
JUDGED = BANDS_MBPS[0]
# By link and demand: the seconds of rescaling and of Kuijia. The paper's "<1" is drawn at 1.
PAPER_S: dict[str, dict[int, tuple[float, float]]] = {
    "s2-s3": {800: (1, 1), 1200: (11, 1), 1600: (11.25, 1.25)},
    "s7-s9": {800: (1, 1), 1200: (12, 1), 1600: (9.83, 1.33)},
    "s10-s11": {800: (1, 1), 1200: (12.75, 1), 1600: (22, 1)},
}


def cases(tunnels: Data, down_s: float) -> Data:
    """Return each failure's convergence times, for each band. Never settling counts as `down_s`."""
    rows = Data()
    for values in dict.fromkeys(tuple(row[key] for key in CASE) for row in tunnels):
        case = dict(zip(CASE, values, strict=True))
        every = tunnels.where(**case)
        aboriginal = Data(row for row in every if row["group"] != "victim")
        for band in BANDS_MBPS:
            row = {"scale": every[0]["scale"], "slower": 1, **case, "band_mbps": band}
            for name, chosen in (("all", every), ("aboriginal", aboriginal)):
                seconds = longest_time(chosen.column(settled_key(band))) if chosen else 0
                row[f"{name}_s"] = down_s if seconds is None else seconds
                row[f"{name}_settled"] = int(seconds is not None)
            sums_s = every[0]["bottlenecks_s"]
            rows.append(row | {"sums_s": down_s if sums_s is None else sums_s})
    return rows


def measure(lab: Lab) -> Listing[Trial]:
    """Fail links under TCP and find how long flows take to settle, for one failure at scale 1."""
    down_s = gscale.time_down_s(lab, TCP)
    both = yield from gscale.at_both_scales(lab, TCP)
    usual, higher = (cases(rows, down_s) for rows in both)
    values: dict[str, float] = {}
    for arm in ARMS:
        rows = usual.where(failover=arm, band_mbps=JUDGED)
        [point] = higher.where(failover=arm, band_mbps=JUDGED)
        full = Data(row for row in rows if row["demand_mbps"] > LINK_MBPS)
        values |= {
            arm: point["all_s"],
            f"{arm} aboriginal": point["aboriginal_s"],
            f"{arm} sums": point["sums_s"],
            f"{arm} never": 1 - point["all_settled"],
            f"{arm} fast": fmean(seconds < 1 for seconds in rows.column("all_s")),
            f"{arm} fast if full": fmean(seconds < 1 for seconds in full.column("all_s")),
        }
    return Trial(values, usual + higher)


def plot(figure: Figure, data: Data) -> None:
    """Draw convergence against demand for each link, and against the band at the higher scale."""
    usual = data.where(workload=TCP.name, band_mbps=JUDGED)
    higher = Data(row for row in data if row["workload"] != TCP.name)
    figure.set_size_inches(10, 7)
    grid = figure.add_gridspec(2, 1)
    links = list(dict.fromkeys(usual.column("link")))
    upper, lower = (figure.add_subfigure(cell) for cell in (grid[0], grid[1]))

    def means(rows: Data, against: str, flows: str) -> dict[str, list[float]]:
        return {arm: rows.where(failover=arm).curve(against, flows)[1] for arm in ARMS}

    [panels] = upper.subplots(1, len(links), sharey=True, squeeze=False)
    for axes, link in zip(panels, links, strict=True):
        rows = usual.where(link=link)
        demands = rows.distinct("demand_mbps")
        labels = [f"{demand / 1000:g}" for demand in demands]
        paired_bars(axes, labels, means(rows, "demand_mbps", "all_s"))
        for place, demand in enumerate(demands):
            paper_points(axes, [place - 0.19, place + 0.19], PAPER_S[link][demand])
        axes.set(title=f"{link} down, scale {rows[0]['scale']:g}", xlabel="Demand (Gbit/s)")
    panels[0].set_ylabel("All flows (s)")
    left, right = lower.subplots(1, 2, sharey=True)
    for axes, flows in ((left, "all"), (right, "aboriginal")):
        heights = means(higher, "band_mbps", f"{flows}_s")
        paired_bars(axes, [str(band) for band in BANDS_MBPS], heights)
        title = f"{flows.capitalize()} flows, s2-s3 down, scale {higher[0]['scale']:g}"
        axes.set(title=title, xlabel="Band that counts as stable (Mbit/s)")
    paper_points(left, [-0.19, 0.19], PAPER_S["s2-s3"][higher[0]["demand_mbps"]])
    left.set_ylabel("Seconds")
    handles = panels[0].get_legend_handles_labels()
    upper.legend(*handles, loc="outside upper center", ncols=3, frameon=False)


_FAST = "failures after which all flows settle in under 1 s"
_POINT = "for link 2-3 at 1.2 Gbit/s"
_WITHHELD = (
    "The paper does not say what counts as stable, nor give its buffers or round trips. The "
    "plot's lower panels vary the first, for all flows and for the aboriginal ones alone."
)
_BESIDE = (
    (
        "never",
        f"runs in which some flow never settles, {_POINT} and scale 1",
        "{:.0%}",
        f"Each counts as {TCP.down_s:g} s above, so there the mean is only a lower bound.",
    ),
    (
        "sums",
        "seconds until the victims' sum settles on each link that they share, and the others' sum",
        "{:.1f}",
        "This leaves out how TCP's flows keep trading their shares. It was chosen afterwards.",
    ),
)
EXPERIMENT = Experiment(
    shows="TCP's convergence after a failure",
    claim=(
        "After a failure TCP is stable within a second under Kuijia, but takes over ten under "
        "rescaling once demand exceeds a link's capacity."
    ),
    mode="emulated",
    network=NETWORK,
    inputs=(
        f"{gscale.SAME_RUNS.format('fig10')} They cover three of the paper's five demands. The "
        "failure of 2-3 at 1.2 Gbit/s also runs at scale 1. The paper does not define stable "
        "throughput. Here a flow has settled once every half second's mean stays within 10% of "
        f"its final rate, or within {JUDGED} Mbit/s. The final rate is that of the last quarter "
        f"of the failure's {TCP.down_s:g} s. So times up to {0.75 * TCP.down_s:g} s can be seen, "
        f"and a failure that has not settled by then counts as {TCP.down_s:g} s."
    ),
    findings=(
        effect(
            "kuijia fast",
            f"Kuijia: {_FAST}",
            "78% at these demands",
            "{:.0%}",
            least=0.6,
            control=("rescale fast", RESCALING),
            reason=_WITHHELD,
        ),
        effect(
            "rescale fast if full",
            f"rescaling: {_FAST}, at demands above a link's capacity",
            "0%",
            "{:.0%}",
            most=0.2,
            control=("kuijia fast if full", KUIJIA),
            reason=_WITHHELD,
        ),
        size(
            "kuijia",
            f"Kuijia: seconds until all flows settle, {_POINT} and scale 1",
            "under 1",
            "{:.1f}",
            most=1,
            control=("rescale", RESCALING),
            reason=_WITHHELD,
        ),
        size(
            "rescale",
            f"rescaling: seconds until all flows settle, {_POINT} and scale 1",
            "11",
            "{:.1f}",
            least=0.75 * 11,
            most=1.25 * 11,
            control=("kuijia", KUIJIA),
            reason=_WITHHELD,
        ),
        effect(
            "kuijia aboriginal",
            "Kuijia: the same for the aboriginal flows alone",
            "only victims back off",
            "{:.1f}",
            most=1,
            control=("rescale aboriginal", RESCALING),
        ),
        *(
            illustration(f"{arm} {key}", f"{name}: {what}", "not given", form, why)
            for key, what, form, why in _BESIDE
            for arm, name in ARMS.items()
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=gscale.REPEATS,
)
