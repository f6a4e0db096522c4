"""TED's Figure 11 (§4.5, §4.6): each single link failure on G-Scale, and the paths in use."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, size
from experiments.papers.ted import study
from experiments.papers.ted.cases import satisfied
from experiments.papers.ted.curves import Panel, caption, draw, mean, rows
from experiments.report.colours import PALETTE

DELETED = Panel("broken paths deleted", "Cases with all demand met (%)")
AGAIN = Panel("every phase run again", DELETED.axis)
REACTIONS = {"resplit": DELETED, "reallocate": AGAIN}
LENGTH = Panel("Length of used paths", "A pair's mean, in hops", True)
COUNT = Panel("Number of used paths", "A pair's mean", True, paper=(1, 0.7))
STRIDE = 5
"""Links fail under one in so many matrices. The paths vary far more between repeats."""

PAPER_CASES = 855
PAPER_MET = {"ted": 809, "raecke": 712, "k-shortest": 671, "valiant": 817, "ecmp": 0}
"""The cases with all demand met, in the authors' published data for the figure."""


def measure(lab: Lab) -> Listing[Trial]:
    """Find how often each algorithm meets all demand after a failure, and the paths it uses."""
    light, _ = yield from study.light_and_heavy(study.GSCALE, lab)
    arms = study.arms(study.GSCALE, lab)
    surveys = yield from study.surveys(lab, arms, light)
    tried = light[lab.repeat % STRIDE :: STRIDE]
    grid = list(product(arms, REACTIONS))
    data = Data()
    outcomes = yield from lab.map(satisfied, [(*cell, tried) for cell in grid])
    for (arm, reaction), met in zip(grid, outcomes, strict=True):
        data += rows(REACTIONS[reaction], arm.algorithm, [study.percent(met)])
    for name, survey in surveys.items():
        data += rows(LENGTH, name, survey["hops"]) + rows(COUNT, name, survey["paths"])

    def lead(panel: Panel, name: str) -> float:
        return mean(data, panel, name) - mean(data, panel, "raecke")

    longest, offered = max(surveys["raecke"]["hops"]), arms[0].tunnels.values()
    found = {
        "smore": lead(DELETED, "ted"),
        "smore_shortest": lead(DELETED, "k-shortest"),
        "again": lead(AGAIN, "ted"),
        "again_shortest": lead(AGAIN, "k-shortest"),
        "ecmp": mean(data, DELETED, "ecmp"),
        "ecmp_ted": mean(data, DELETED, "ted"),
        "longer": study.percent(hops > longest for hops in surveys["ted"]["hops"]),
        "longer_last": study.percent(len(paths[-1]) - 1 > longest for paths in offered),
        "single": min(study.percent(n == 1 for n in each["paths"]) for each in surveys.values()),
        "single_offered": study.percent(len(paths) == 1 for paths in offered),
    }
    return Trial(found, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the chance of meeting all demand under both reactions, and the paths in use."""
    failures, length, count = figure.subplots(1, 3, width_ratios=(3, 2, 2))
    names = list(study.ALGORITHMS)
    places = np.arange(len(names))
    for panel, shift, colour in ((DELETED, -0.2, PALETTE[5]), (AGAIN, 0.2, PALETTE[4])):
        heights = [mean(data, panel, name) for name in names]
        failures.bar(places + shift, heights, 0.4, color=colour, label=panel.title)
    percents = [100 * met / PAPER_CASES for met in PAPER_MET.values()]
    paper_points(failures, [names.index(name) - 0.2 for name in PAPER_MET], percents)
    failures.set_xticks(places, names, fontsize="small")
    failures.set(ylabel=DELETED.axis, ylim=(-2, 102))
    caption(failures, "After one link fails")
    draw(length, data, LENGTH)
    draw(count, data, COUNT)


LEAD = "chance of meeting all demand after a failure, TED less SMORE, in points"
SHORTEST = "the k shortest paths in place of TED's"

EXPERIMENT = Experiment(
    shows="single link failures, and the paths in use",
    mode="computed",
    claim=(
        "After a link fails, TED is 10% likelier than SMORE to meet all demand, and its paths are "
        "hardly longer."
    ),
    network=study.network(study.GSCALE),
    inputs=(
        "Paths and matrices are those of ted-fig8, with Zopt up to 1. Each link fails in turn "
        "under every fifth matrix, and all demand means over 99.99%. The paper says that every "
        "phase then runs again. The authors' code only deletes the broken paths and solves on the "
        "rest, and fails the case if a pair has none. We show both, with splits in 40 slots; the "
        "marks are from the authors' data. The length and number of a pair's used paths are "
        "averaged over all the matrices. Of the routings with the least peak utilisation, ours is "
        "the one with the fewest hops."
    ),
    findings=(
        size(
            "smore",
            f"broken paths deleted: {LEAD}",
            "10",
            "{:.1f}",
            least=5,
            most=15,
            control=("smore_shortest", SHORTEST),
            reason=(
                "The paper has one draw of Räcke's random trees. Each link that carries all paths "
                "of some pair costs SMORE five points, and their number varies from draw to draw."
            ),
        ),
        size(
            "again",
            f"every phase run again: {LEAD}",
            "10",
            "{:.1f}",
            least=5,
            most=15,
            control=("again_shortest", SHORTEST),
            reason=(
                "The claim does not hold for the method in the paper's text. Once paths are found "
                "again, no pair is cut off and the algorithms are level, as the first panel shows."
            ),
        ),
        size(
            "ecmp",
            "broken paths deleted: that chance on ECMP's paths",
            "0%",
            "{:.0f}%",
            most=5,
            control=("ecmp_ted", "TED's paths in place of ECMP's"),
        ),
        size(
            "longer",
            "TED's pairs with a longer mean path than any of SMORE's",
            "under 10%",
            "{:.1f}%",
            most=10,
            control=("longer_last", "each pair's longest path in place of those in use"),
        ),
        size(
            "single",
            "pairs that use one path in every matrix, for the algorithm with fewest",
            "over 30%",
            "{:.0f}%",
            least=30,
            control=("single_offered", "all of TED's installed paths in place of those in use"),
        ),
    ),
    measure=measure,
    plot=plot,
    repeats=20,
)
