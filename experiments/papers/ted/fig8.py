"""TED's Figure 8 (§4.4): performance and throughput ratios on G-Scale."""

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Experiment, Finding, Trial
from experiments.papers.ted import study
from experiments.papers.ted.curves import Panel, distributions, mean, rows

SCHEMES = Panel("Schemes, Zopt > 1", "Throughput ratio")
LIGHT = Panel("Paths, Zopt ≤ 1", "Performance ratio")
HEAVY = Panel("Paths, Zopt > 1", "Throughput ratio")
SMORE = "smore with tm-z"


def _throughput_ratios(arm: study.Arm, scheme: str, matrices: list[study.Matrix]) -> list[float]:
    return [
        study.throughput_mbps(arm.solve(scheme, matrix.at(z_opt))) / sum(matrix.at(1).values())
        for matrix, z_opt in zip(matrices, study.spread(1, 2, len(matrices)), strict=True)
    ]


def measure(lab: Lab) -> Trial:
    """Compare path algorithms and schemes, on matrices that fit and on matrices that do not."""
    matrices = study.matrices(study.GSCALE, lab, full=20, quick=8)
    arms = {arm.algorithm: arm for arm in study.arms(study.GSCALE, lab)}
    grid = [*((name, "ted") for name in arms), ("raecke", "tm-z"), ("ted", "tm-z")]
    cells = [(arms[name], scheme, matrices) for name, scheme in grid]
    heavy = dict(zip(grid, lab.map(_throughput_ratios, cells), strict=True))
    light = lab.map(study.ratios_and_use, [(arm, matrices) for arm in arms.values()])
    data = []
    for name, (performance, _) in zip(arms, light, strict=True):
        ratios = heavy[name, "ted"]
        data += rows(HEAVY, name, ratios) + (rows(SCHEMES, name, ratios) if name == "ted" else [])
        data += rows(LIGHT, name, performance)
    data += rows(SCHEMES, SMORE, heavy["raecke", "tm-z"])
    data += rows(SCHEMES, "tm-z", heavy["ted", "tm-z"])
    found = {
        "smore": mean(data, SCHEMES, "ted") / mean(data, SCHEMES, SMORE),
        "light": mean(data, LIGHT, "ted") / min(mean(data, LIGHT, name) for name in arms),
        "ecmp": mean(data, LIGHT, "ecmp"),
        "heavy": mean(data, HEAVY, "ted") / max(mean(data, HEAVY, name) for name in arms),
    }
    return Trial(found, data)


EXPERIMENT = Experiment(
    shows="performance and throughput ratios on G-Scale",
    mode="computed",
    inputs=f"{study.SETUP} A repeat has 20 (8 in quick mode); heavy ones have Zopt from 1 to 2.",
    findings=(
        Finding(
            "smore", "throughput of TED over SMORE with TM/Z", "much better", "{:.2f}", least=1.1
        ),
        Finding(
            "light",
            "TED's performance ratio over the best algorithm's",
            "competitive",
            "{:.3f}",
            most=1.05,
        ),
        Finding("ecmp", "performance ratio on ECMP's paths", "about 1.18", "{:.2f}", 1.08, 1.28),
        Finding(
            "heavy",
            "TED's throughput ratio over the best algorithm's",
            "competitive",
            "{:.3f}",
            least=0.95,
        ),
    ),
    measure=measure,
    plot=distributions(SCHEMES, LIGHT, HEAVY),
)
