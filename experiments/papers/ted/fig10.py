"""TED's Figure 10 (§4.7): path use and performance ratios on Cernet, and on other networks."""

from statistics import fmean

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Experiment, Finding, Trial
from experiments.papers.ted import study
from experiments.papers.ted.curves import Panel, distributions, mean, rows, values

PATHS = Panel("Cernet, hardnop: paths", "Share of matrices that use a path")
HARDNOP = Panel("Cernet, hardnop", "Performance ratio")
PROGRAM = Panel("Cernet, program", "Performance ratio")
OTHERS = Panel("Other networks, hardnop", "Performance ratio")


def measure(lab: Lab) -> Trial:
    """Find each path algorithm's performance ratios on Zoo networks, and path use on Cernet."""
    data = []
    cases = [(HARDNOP, study.CERNET, "hardnop"), (PROGRAM, study.CERNET, "program")]
    grid = [
        (panel, arm, study.matrices(name, lab, full=4, quick=2))
        for panel, name, selection in cases + [(OTHERS, name, "hardnop") for name in study.OTHERS]
        for arm in study.arms(name, lab, selection)
    ]
    solved = lab.map(study.ratios_and_use, [(arm, matrices) for _, arm, matrices in grid])
    for (panel, arm, _), (ratios, use) in zip(grid, solved, strict=True):
        data += rows(panel, arm.algorithm, ratios)
        if panel is HARDNOP:
            data += rows(PATHS, arm.algorithm, use)
    found = {
        "always": 100 * fmean(use == 1 for use in values(data, PATHS, "ted")),
        "raecke": mean(data, HARDNOP, "ted") / mean(data, HARDNOP, "raecke"),
        "valiant": mean(data, PROGRAM, "valiant"),
        "others": mean(data, OTHERS, "ted") / mean(data, OTHERS, "raecke"),
    }
    return Trial(found, data)


RATIO = "TED's performance ratio over Räcke's"

EXPERIMENT = Experiment(
    shows="path use and performance ratios on Zoo networks",
    mode="computed",
    inputs=f"{study.SETUP} A repeat has 4 for each network (2 in quick mode).",
    findings=(
        Finding(
            "always", "Cernet: TED's paths that every matrix uses", "about 30%", "{:.0f}%", 20, 40
        ),
        Finding("raecke", f"Cernet: {RATIO}", "close", "{:.3f}", most=1.05),
        Finding(
            "valiant",
            "Cernet: Valiant's performance ratio with program",
            "near 1",
            "{:.3f}",
            most=1.05,
        ),
        Finding("others", f"{', '.join(study.OTHERS)}: {RATIO}", "not given", "{:.3f}"),
    ),
    measure=measure,
    plot=distributions(PATHS, HARDNOP, PROGRAM, OTHERS),
)
