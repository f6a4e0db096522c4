"""TED's Figure 9 (§4.4): how much links and paths are used on G-Scale."""

from statistics import fmean

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Experiment, Finding, Trial
from experiments.papers.ted import study
from experiments.papers.ted.curves import Panel, distributions, mean, rows, values

HEAVY_Z, LIGHT_Z = 1.5, 0.66
HEAVY = Panel(f"Schemes, Zopt = {HEAVY_Z}", "Link utilisation")
PATHS = Panel("Paths, Zopt ≤ 1", "Share of matrices that use a path")
LIGHT = Panel(f"Paths, Zopt = {LIGHT_Z}", "Link utilisation")
ALMOST_UNUSED = 0.05


def _heavy(arm: study.Arm, matrix: study.Matrix) -> dict[str, list[float]]:
    return {
        scheme: study.utilisations(arm.topology, arm.solve(scheme, matrix.at(HEAVY_Z)))
        for scheme in ("ted", "tm", "tm-z")
    }


def _light(arm: study.Arm, matrices: list[study.Matrix]) -> tuple[list[list[float]], list[float]]:
    loads = [study.utilisations(arm.topology, study.balanced(arm, m)) for m in matrices]
    return loads, study.path_use(arm, matrices)


def measure(lab: Lab) -> Trial:
    """Find link utilisation under heavy and light load, and how often each path is used."""
    matrices = study.matrices(study.GSCALE, lab, full=20, quick=8)
    arms = study.arms(study.GSCALE, lab)
    heavy = lab.map(_heavy, [(arms[0], matrix) for matrix in matrices])
    light = list(zip(arms, lab.map(_light, [(arm, matrices) for arm in arms]), strict=True))
    data = []
    for number, by_scheme in enumerate(heavy):
        for scheme, utilisations in by_scheme.items():
            data += rows(HEAVY, scheme, utilisations)
        for arm, (loads, _) in light:
            data += rows(LIGHT, arm.algorithm, (LIGHT_Z * load for load in loads[number]))
    for arm, (_, use) in light:
        data += rows(PATHS, arm.algorithm, use)
    rivals = ("raecke", "k-shortest")
    found = {
        "links": mean(data, HEAVY, "ted") / mean(data, HEAVY, "tm-z"),
        "paths": mean(data, PATHS, "ted") / max(mean(data, PATHS, r) for r in rivals),
        "unused": 100 * fmean(u <= ALMOST_UNUSED for r in rivals for u in values(data, PATHS, r)),
        "ecmp": 100 * fmean(load > LIGHT_Z + 1e-6 for load in values(data, LIGHT, "ecmp")),
    }
    return Trial(found, data)


EXPERIMENT = Experiment(
    shows="link and path use on G-Scale",
    mode="computed",
    inputs=f"{study.SETUP} They are those of ted-fig8.",
    findings=(
        Finding("links", "mean link utilisation, TED over TM/Z", "over 1", "{:.2f}", least=1.05),
        Finding(
            "paths",
            "mean use of a path, TED over the higher of Räcke and k-shortest",
            "over 1",
            "{:.2f}",
            least=1.05,
        ),
        Finding(
            "unused",
            "paths of Räcke and k-shortest that at most 5% of matrices use",
            "40%",
            "{:.0f}%",
            30,
            50,
        ),
        Finding("ecmp", "links above Zopt on ECMP's paths", "about 20%", "{:.0f}%", 10, 30),
    ),
    measure=measure,
    plot=distributions(HEAVY, PATHS, LIGHT),
)
