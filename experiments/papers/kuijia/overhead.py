"""What Kuijia's victims pay (§5.3), which its Figures 12 and 13 measure."""

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, effect, illustration
from experiments.papers.kuijia import arms, benefit, gscale
from experiments.papers.kuijia.arms import ARMS, PACKETS, THROUGHPUT, VISIBLE
from experiments.papers.kuijia.fig4 import Aftermath
from experiments.papers.kuijia.gscale import GROWTH, LINKS, NETWORK, TCP, UDP, Run, Workload

USES_ROOM = 0.8  # the victims of the paper's Table 2 get 93% of what is spare


def room_mbps(victims: Data, seed: int) -> float:
    """Return what these failures' victims could deliver as fluids, beside all other traffic."""
    total = 0.0
    for demand, link in dict.fromkeys((row["demand_mbps"], row["link"]) for row in victims):
        allocation = gscale.tunnel_rates(gscale.draw_pairs(seed), demand)
        total += Aftermath.of(NETWORK, allocation, tuple(link.split("-"))).saved_by_original_mbps()
    return total


def control_runs(lab: Lab, workload: Workload) -> list[Run]:
    """Return a run with no failover, and one of Kuijia with a single queue."""
    # Victims have the most room at the lowest demand.
    short = workload._replace(name=f"{workload.name}-short", up_s=0.6, down_s=1, touched_only=True)
    flat = workload._replace(name=f"{workload.name}-one-queue", priority_queues=False)
    return [
        Run(short, "none", gscale.demands_of(lab, workload)[0], gscale.links_of(lab)),
        Run(flat, "kuijia", gscale.point_mbps(lab, workload), LINKS[:1]),
    ]


def measure_victims(lab: Lab, workload: Workload, loss: str) -> Listing[Trial]:
    """Fail links, and find what victims lose under each failover and under none."""
    rows, higher = yield from gscale.at_both_scales(lab, workload, control_runs(lab, workload))
    usual = rows.where(workload=workload.name)
    victims = {arm: usual.where(group="victim", failover=arm) for arm in ARMS}
    values: dict[str, float] = {arm: arms.by_demand(own, loss)[-1] for arm, own in victims.items()}
    values["growth"] = arms.growth(victims["kuijia"], loss)
    values["direct growth"] = arms.growth(usual.where(group="direct", failover="kuijia"), loss)
    stranded = rows.where(group="victim", failover="none")
    for arm, own in (("kuijia", victims["kuijia"]), ("none", stranded)):
        values[f"{arm} room"] = sum(own.column("after_mbps")) / room_mbps(own, lab.repeat)
    flat = rows.where(group="victim", workload=f"{workload.name}-one-queue")
    rescaled = arms.loss(arms.same_failure(victims["rescale"], flat), loss)
    values["more"] = arms.loss(victims["kuijia"], loss) - arms.loss(victims["rescale"], loss)
    values["one queue more"] = arms.loss(flat, loss) - rescaled
    return Trial(values, arms.touched(arms.as_data(usual, higher)))


def _findings(what: str) -> tuple[Finding, ...]:
    return (
        effect(
            "more",
            f"victims' {what}, Kuijia's less rescaling's, over all demands and failures",
            "more",
            "{:+z.1%}",
            least=VISIBLE,
            control=("one queue more", "Kuijia with one queue, for link 2-3 at 1.2 Gbit/s"),
        ),
        effect(
            "growth",
            f"Kuijia: rise in the victims' {what}, from the lowest demand to the highest",
            "grows with demand",
            "{:+z.1%}",
            least=VISIBLE,
            control=("direct growth", "the directly affected flows in their place"),
            reason=GROWTH,
        ),
        effect(
            "kuijia room",
            "Kuijia: what victims deliver, over what the spare capacity allows",
            "they use what is spare",
            "{:.0%}",
            least=USES_ROOM,
            control=("none room", "no failover"),
        ),
        *(
            illustration(
                arm,
                f"{name}: victims' {what}, {benefit.AT_MOST_DEMAND}",
                "a plot only",
                "{:z.1%}",
                "The paper gives a plot, and no number in its text.",
            )
            for arm, name in ARMS.items()
        ),
    )


def experiment(shows: str, workload: Workload, loss: str) -> Experiment:
    """Build the experiment that compares victims' losses. `loss` is `THROUGHPUT` or `PACKETS`."""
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
            f"{gscale.SAME_RUNS.format(source)} A short run with no failover, and one of Kuijia "
            "without priority queues, are the controls. What the spare capacity allows is computed "
            "with fluids: all other traffic keeps its rate, and victims share the rest of each "
            "link in proportion to what they offer."
        ),
        findings=_findings(what),
        measure=lambda lab: measure_victims(lab, workload, loss),
        plot=lambda figure, data: benefit.plot_panels(figure, data, workload, loss, "victim"),
        repeats=gscale.REPEATS,
    )


FIG12 = experiment("what TCP victims pay", TCP, THROUGHPUT)

FIG13 = experiment("what UDP victims pay", UDP, PACKETS)
