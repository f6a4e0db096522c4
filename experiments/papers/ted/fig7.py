"""TED's Figure 7 (§4.2): the flow entries that each path algorithm takes in a switch."""

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Trial, effect, illustration, size
from experiments.papers.ted.curves import Panel, distributions, mean, rows, values
from experiments.papers.ted.study import CERNET, GSCALE, SETUP, PathSet, arms, network

CASES = ((GSCALE, "hardnop"), (CERNET, "hardnop"), (GSCALE, "program"))
PANELS = [Panel(f"{name}, {how}", "Flow entries in a switch", True) for name, how in CASES]
RIVALS = ("raecke", "k-shortest", "valiant")


def measure(lab: Lab) -> Listing[Trial]:
    """Count the flow entries in each switch for each path algorithm, and compare with TED's."""
    grid = [
        (panel, arm)
        for panel, (name, selection) in zip(PANELS, CASES, strict=True)
        for arm in arms(name, lab, selection)
    ]
    data = Data()
    entries = yield from lab.map(PathSet.entries, [(arm,) for _, arm in grid])
    for (panel, arm), held in zip(grid, entries, strict=True):
        data += rows(panel, arm.algorithm, held)
    gscale, cernet, program = PANELS
    ted = mean(data, gscale, "ted")
    found = {
        "gscale": min(mean(data, gscale, rival) for rival in RIVALS) / ted,
        "gscale_disjoint": mean(data, gscale, "disjoint") / ted,
        "switch": _most_over_ted(data, "raecke"),
        "switch_disjoint": _most_over_ted(data, "disjoint"),
        "cernet": min(mean(data, cernet, r) for r in RIVALS[:2]) / mean(data, cernet, "ted"),
        "cernet_disjoint": mean(data, cernet, "disjoint") / mean(data, cernet, "ted"),
        "program": min(mean(data, program, r) / mean(data, gscale, r) for r in RIVALS),
    }
    return Trial(found, data)


def _most_over_ted(data: Data, algorithm: str) -> float:
    by_switch = zip(values(data, PANELS[0], algorithm), values(data, PANELS[0], "ted"), strict=True)
    return max(theirs / ours for theirs, ours in by_switch)


DISJOINT = "the shortest edge-disjoint paths in the rival's place"

EXPERIMENT = Experiment(
    shows="flow entries in each switch",
    mode="computed",
    claim="TED's edge-disjoint paths take fewer flow entries than any others except ECMP's.",
    network=network(GSCALE),
    inputs=(
        f"{SETUP} That is 264 entries on G-Scale, and 3,280 on Cernet's 41 sites. A path takes an "
        "entry at each of its sites. Räcke's paths (ε = 0.1) are ranked by their trees' weight, "
        "Valiant's by probability, and the others by hops. The selection hardnop keeps each "
        "pair's first K, for the largest K that fits; program fills the tables by integer "
        "programming. The authors took their rivals' paths from Yates, which breaks ties and "
        "draws trees in its own way."
    ),
    findings=(
        effect(
            "gscale",
            "G-Scale: entries of the thriftiest of Räcke, k-shortest and Valiant over TED's",
            "over 1",
            "{:.2f}",
            least=1.05,
            control=("gscale_disjoint", DISJOINT),
        ),
        size(
            "switch",
            "G-Scale: Räcke's entries over TED's, in the switch where that is most",
            "1.33 or more",
            "{:.2f}",
            least=1.33,
            control=("switch_disjoint", DISJOINT),
        ),
        size(
            "cernet",
            "Cernet: entries of the thriftier of Räcke and k-shortest over TED's",
            "over 2",
            "{:.2f}",
            least=2,
            control=("cernet_disjoint", DISJOINT),
        ),
        illustration(
            "program",
            "G-Scale: entries with program over hardnop, the least of those three",
            "over 1",
            "{:.2f}",
            "The program is written to fill the tables.",
        ),
    ),
    measure=measure,
    plot=distributions(*PANELS),
)
