"""What Kuijia's victims pay (§5.3), which its Figures 12 and 13 measure."""

from itertools import product

from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import (
    Data,
    Experiment,
    Finding,
    Trial,
    column,
    effect,
    illustration,
    select,
)
from experiments.papers.kuijia import arms, gscale
from experiments.papers.kuijia.arms import ARMS, THROUGHPUT, VISIBLE
from experiments.papers.kuijia.benefit import NO_NUMBER, SCALE_ONLY
from experiments.papers.kuijia.fig4 import Aftermath
from experiments.papers.kuijia.gscale import LINKS, NETWORK, Run, Workload

USES_ROOM = 0.8  # the victims of the paper's Table 2 get 93% of what is spare
NO_FAILOVER = "no failover"


def room_mbps(victims: Data) -> float:
    """Return what these failures' victims could deliver as fluids, beside all other traffic."""
    pairs = gscale.draw_pairs(gscale.SEED)
    total = 0.0
    for demand, link in dict.fromkeys((row["demand_mbps"], row["link"]) for row in victims):
        allocation = gscale.tunnel_rates(pairs, demand)
        total += Aftermath.of(NETWORK, allocation, tuple(link.split("-"))).saved_by_original_mbps()
    return total


def control_runs(lab: Lab, workload: Workload) -> list[Run]:
    """Return short runs with no failover at each demand, and one of Kuijia with a single queue."""
    short = workload._replace(name=f"{workload.name}-short", up_s=0.6, down_s=1, touched_only=True)
    links = LINKS[:1] if lab.quick else LINKS
    flat = workload._replace(name=f"{workload.name}-one-queue", priority_queues=False)
    return [
        *(Run(short, "none", demand, links) for demand in gscale.demands_of(lab, workload)),
        Run(flat, "kuijia", gscale.point_mbps(lab, workload), LINKS[:1]),
    ]


def measure_victims(lab: Lab, workload: Workload, loss: str) -> Trial:
    """Fail links, and find what victims lose under each failover and under none."""
    higher = select(gscale.at_higher_scale(lab, workload), group="victim")
    rows = gscale.emulate(lab, [*gscale.runs_of(lab, workload), *control_runs(lab, workload)])
    touched = [
        r for r in select(rows, workload=workload.name) if r["group"] in ("victim", "direct")
    ]
    victims = {arm: select(touched, group="victim", failover=arm) for arm in ARMS}
    victims["none"] = select(rows, group="victim", failover="none")
    values = {}
    for arm, own in victims.items():
        values[f"{arm} growth"] = arms.growth(own, loss)
        values[f"{arm} room"] = sum(column(own, "after_mbps")) / room_mbps(own)
    for arm in ARMS:
        values[arm] = arms.loss(victims[arm], loss)
        values[f"{arm} total"] = arms.loss(select(touched, failover=arm), loss)
    point = {"link": higher[0]["link"], "demand_mbps": higher[0]["demand_mbps"]}
    flat = select(rows, group="victim", workload=f"{workload.name}-one-queue")
    rescaled = arms.loss(select(victims["rescale"], **point), loss)
    values["more"] = arms.loss(select(victims["kuijia"], **point), loss) - rescaled
    values["one queue more"] = arms.loss(flat, loss) - rescaled
    values["scale"] = arms.scale_effect(victims["kuijia"], select(higher, failover="kuijia"), loss)
    return Trial(values, arms.as_data(touched))


def _findings(what: str) -> tuple[Finding, ...]:
    losses = {"": f"victims' {what}", " total": f"{what} of victims and directly affected together"}
    return (
        effect(
            "more",
            f"victims' {what}, Kuijia's less rescaling's, for link 2-3 at 1.2 Gbit/s",
            "more",
            "{:+z.1%}",
            least=VISIBLE,
            control=("one queue more", "Kuijia with one queue for all priorities"),
        ),
        effect(
            "kuijia growth",
            f"Kuijia: rise in the victims' {what}, from the lowest demand to the highest",
            "grows with demand",
            "{:+z.1%}",
            least=VISIBLE,
            control=("none growth", NO_FAILOVER),
        ),
        effect(
            "kuijia room",
            "Kuijia: what victims deliver, over what the spare capacity allows",
            "they use what is spare",
            "{:.0%}",
            least=USES_ROOM,
            control=("none room", NO_FAILOVER),
        ),
        *(
            illustration(
                arm + key,
                f"{ARMS[arm]}: {losses[key]}, over all demands and failures",
                "not given" if key else "a plot only",
                "{:z.1%}",
                "The paper does not add the two up." if key else NO_NUMBER,
            )
            for key, arm in product(losses, ARMS)
        ),
        illustration(
            "scale",
            "Kuijia: change in the victims' loss at scale 1, for link 2-3 at 1.2 Gbit/s",
            "not given",
            "{:+z.1%}",
            SCALE_ONLY,
        ),
    )


def experiment(shows: str, workload: Workload, loss: str) -> Experiment:
    """Build the experiment that compares victims' losses. `loss` is `THROUGHPUT` or `PACKETS`."""

    def plot(figure: Figure, data: Data) -> None:
        left, right = figure.subplots(1, 2, sharey=True)
        arms.plot_losses(left, select(data, group="victim"), loss, "Victims")
        arms.plot_losses(right, data, loss, "Victims and directly affected")
        right.set_ylabel("")
        arms.legend(figure)

    what, source = ("throughput loss", "fig10") if loss == THROUGHPUT else ("packet loss", "fig11")
    return Experiment(
        shows=shows,
        claim=(
            f"{workload.protocol.upper()} victims have a higher {what} under Kuijia than under "
            "rescaling, and it grows with demand, because they get only the spare capacity."
        ),
        mode="emulated",
        network=NETWORK,
        inputs=(
            f"{gscale.SAME_RUNS.format(source)} Short runs with no failover, and one of Kuijia "
            "without priority queues, are the controls. What the spare capacity allows is computed "
            "with fluids: all other traffic keeps its rate, and victims share the rest of each "
            "link in proportion to what they offer."
        ),
        findings=_findings(what),
        measure=lambda lab: measure_victims(lab, workload, loss),
        plot=plot,
    )
