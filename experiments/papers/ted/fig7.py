"""TED's Figure 7 (§4.2): the flow entries that each path algorithm takes in a switch."""

from statistics import fmean

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Experiment, Finding, Trial
from experiments.papers.ted.curves import Panel, distributions, mean, rows, values
from experiments.papers.ted.study import CERNET, GSCALE, OTHERS, SETUP, Arm, arms

CASES = ((GSCALE, "hardnop"), (CERNET, "hardnop"), (GSCALE, "program"))
PANELS = [Panel(f"{name}, {how}", "Flow entries in a switch", True) for name, how in CASES]
RIVALS = ("raecke", "k-shortest", "valiant")


def measure(lab: Lab) -> Trial:
    """Count the flow entries in each switch for each path algorithm, and compare with TED's."""
    cases = (*CASES, *((name, "hardnop") for name in OTHERS))
    grid = [arms(name, lab, selection) for name, selection in cases]
    every = [arm for case in grid for arm in case]
    entries = dict(zip(every, lab.map(Arm.entries, zip(every)), strict=True))
    data = []
    for panel, case in zip(PANELS, grid, strict=False):
        for arm in case:
            data += rows(panel, arm.algorithm, entries[arm])
    gscale, cernet, program = PANELS
    elsewhere = [{arm.algorithm: sum(entries[arm]) for arm in case} for case in grid[len(CASES) :]]
    ted = mean(data, gscale, "ted")
    by_switch = zip(values(data, gscale, "raecke"), values(data, gscale, "ted"), strict=True)
    found = {
        "gscale": min(mean(data, gscale, rival) for rival in RIVALS) / ted,
        "ecmp": mean(data, gscale, "ecmp") / ted,
        "switch": max(theirs / ours for theirs, ours in by_switch),
        "cernet": min(mean(data, cernet, r) for r in RIVALS[:2]) / mean(data, cernet, "ted"),
        "others": fmean(min(held[r] for r in RIVALS) / held["ted"] for held in elsewhere),
        "program": min(mean(data, program, r) / mean(data, gscale, r) for r in RIVALS),
    }
    return Trial(found, data)


FEWEST = "entries of the thriftiest of Räcke, k-shortest and Valiant over TED's"

EXPERIMENT = Experiment(
    shows="flow entries in each switch",
    mode="computed",
    inputs=SETUP,
    findings=(
        Finding("gscale", f"G-Scale: {FEWEST}", "over 1", "{:.2f}", least=1.05),
        Finding("ecmp", "G-Scale: ECMP's entries over TED's", "under 1", "{:.2f}", most=0.95),
        Finding(
            "switch",
            "G-Scale: Räcke's entries over TED's, in the switch where that is most",
            "1.33 or more",
            "{:.2f}",
            least=1.33,
        ),
        Finding(
            "cernet",
            "Cernet: entries of the thriftier of Räcke and k-shortest over TED's",
            "over 2",
            "{:.2f}",
            least=2,
        ),
        Finding("others", f"{', '.join(OTHERS)}: {FEWEST}", "not given", "{:.2f}"),
        Finding(
            "program",
            "G-Scale: entries with program over hardnop, the least of those three",
            "over 1",
            "{:.2f}",
            least=1.05,
        ),
    ),
    measure=measure,
    plot=distributions(*PANELS),
)
