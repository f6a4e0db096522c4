"""TED's Figure 10 (§4.7): path use and performance ratios on Cernet."""

from statistics import fmean

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Trial, effect, illustration, size
from experiments.papers.ted import study
from experiments.papers.ted.curves import Panel, distributions, mean, rows

PATHS = Panel("Cernet, hardnop: paths", "Share of matrices that use a path", paper=(1, 0.7))
HARDNOP = Panel("Cernet, hardnop", "Performance ratio")
PROGRAM = Panel("Cernet, program", "Performance ratio")


def measure(lab: Lab) -> Listing[Trial]:
    """Find each path algorithm's performance ratios and path use on Cernet."""
    light, _ = yield from study.light_and_heavy(study.CERNET, lab)
    one_path = study.PathSet(study.network(study.CERNET), study.ONE_PATH, lab.repeat)
    hardnop = yield from study.surveys(lab, [*study.arms(study.CERNET, lab), one_path], light)
    program = yield from study.surveys(lab, study.arms(study.CERNET, lab, "program"), light)
    data = Data()
    for name in study.ALGORITHMS:
        data += rows(PATHS, name, hardnop[name]["use"])
        data += rows(HARDNOP, name, hardnop[name]["ratios"])
        data += rows(PROGRAM, name, program[name]["ratios"])
    single = fmean(hardnop[study.ONE_PATH]["ratios"])
    offered = study.PathSet(study.network(study.CERNET), "ted", lab.repeat).tunnels.values()
    found = {
        "only": study.percent(len(paths) == 1 for paths in offered for _ in paths),
        "always": study.percent(use == 1 for use in hardnop["ted"]["use"]),
        "always_raecke": study.percent(use == 1 for use in hardnop["raecke"]["use"]),
        "raecke": mean(data, HARDNOP, "ted") / mean(data, HARDNOP, "raecke"),
        "raecke_one": single / mean(data, HARDNOP, "raecke"),
        "valiant": mean(data, PROGRAM, "valiant"),
        "valiant_one": single,
    }
    return Trial(found, data)


EXPERIMENT = Experiment(
    shows="path use and performance ratios on Cernet",
    mode="computed",
    claim=(
        "On Cernet, TED's few paths balance the load nearly as well as Räcke's, and Valiant's "
        "are near the optimum once the tables are filled."
    ),
    inputs=(
        f"{study.SETUP} {study.TRAFFIC} Only matrices with Zopt up to 1 count. The performance "
        "ratio is peak utilisation over Zopt. Cernet has the Topology Zoo's 41 sites. Of the "
        "routings with the least peak, ours is the one with the fewest hops; the paper leaves "
        "that choice to its solver."
    ),
    findings=(
        size(
            "always",
            "TED's paths that every matrix uses",
            "about 30%",
            "{:.0f}%",
            least=20,
            most=40,
            control=("always_raecke", "Räcke's paths in place of TED's"),
            reason=(
                "The paper does not say which of the equally good routings it takes. Its figure "
                "is the least possible, which the next row gives. We take the routing with the "
                "fewest hops, so many pairs with a choice also keep to one path."
            ),
        ),
        illustration(
            "only",
            "TED's paths that are their pair's only one",
            "not given",
            "{:.0f}%",
            "Every matrix must use these, whatever the solver.",
        ),
        effect(
            "raecke",
            "TED's performance ratio over Räcke's",
            "close",
            "{:.3f}",
            most=1.05,
            control=("raecke_one", "one shortest path a pair in place of TED's paths"),
            reason=(
                "Many of Cernet's sites hang on a single link. Their pairs have only one "
                "edge-disjoint path, so TED cannot spread their traffic over the core."
            ),
        ),
        size(
            "valiant",
            "Valiant's performance ratio with program",
            "near 1",
            "{:.3f}",
            most=1.05,
            control=("valiant_one", "one shortest path a pair in place of Valiant's paths"),
            reason=(
                "Valiant's paths have the lowest ratio in the third panel, but the claim does not "
                "hold within 5%."
            ),
        ),
    ),
    measure=measure,
    plot=distributions(PATHS, HARDNOP, PROGRAM),
    repeats=8,
)
