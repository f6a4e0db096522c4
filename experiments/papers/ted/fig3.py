"""TED's Figure 3 (§2): three ways to route a traffic matrix whose highest utilisation Z is over 1.

Sending all of it (TM) congests a link, and scaling it down (TM/Z) leaves others idle.
"""

from matplotlib.figure import Figure

from controller.te.model import Settings
from controller.te.schemes import solve
from experiments.papers.harness import examples
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Trial, illustration
from experiments.papers.ted.study import utilisations
from experiments.report.colours import PALETTE
from topos.model import Flow

EXAMPLE = examples.network("ted-fig3", {"1-2 2-4 1-3 3-4 4-5": 1000})
DEMANDS = {Flow("1", "4"): 3000.0, Flow("4", "5"): 900.0}
SCHEMES = ("tm", "tm-z", "ted")


def measure(lab: Lab) -> Trial:
    """Solve the example under each scheme, and compare peak utilisation and throughput."""
    data, total, peak = [], {}, {}
    for scheme in SCHEMES:
        allocation = solve(examples.problem_of(EXAMPLE, DEMANDS, Settings(scheme=scheme)))
        loads = utilisations(EXAMPLE, allocation)
        total[scheme], peak[scheme] = examples.throughput(allocation), max(loads)
        data += [
            {"scheme": scheme, "link": "→".join(link), "utilisation": load}
            for link, load in zip(EXAMPLE.link, loads, strict=True)
            if load
        ]
    return Trial({"tm": peak["tm"], "ted": peak["ted"], "gain": total["ted"] / total["tm-z"]}, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw each link's offered load over its capacity, with a panel for each scheme."""
    panels = figure.subplots(1, len(SCHEMES), sharey=True)
    for axes, scheme, colour in zip(panels, SCHEMES, PALETTE[2::-1], strict=True):
        found = data.where(scheme=scheme, repeat=1)
        axes.bar(found.column("link"), found.column("utilisation"), color=colour)
        axes.axhline(1, color=PALETTE[6], linestyle="--")
        axes.set(title=scheme, xlabel="Link")
    panels[0].set_ylabel("Offered load over capacity")


BY_CONSTRUCTION = "The example is built to show this."

EXPERIMENT = Experiment(
    shows="TM, TM/Z and TED when the matrix does not fit",
    mode="computed",
    claim=(
        "When the demands do not fit, sending them all congests a link, and scaling them all down "
        "leaves capacity idle."
    ),
    network=EXAMPLE,
    inputs=(
        "The text does not describe the figure's graph, so this is a stand-in with links of "
        "1 Gbit/s. Site 1 asks for 3 Gbit/s to site 4, over two paths. Site 4 asks for 0.9 to "
        "site 5, on a link of its own. TM sends every demand in full, and TM/Z divides each by Z, "
        "the utilisation of the busiest link under TM."
    ),
    findings=(
        illustration("tm", "highest utilisation under TM", "over 1", "{:.2f}", BY_CONSTRUCTION),
        illustration("gain", "throughput of TED over TM/Z", "over 1", "{:.2f}", BY_CONSTRUCTION),
    ),
    measure=measure,
    plot=plot,
    repeats=1,
)
