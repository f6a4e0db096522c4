"""TED's Figure 11 (§4.5, §4.6): each single link failure on G-Scale, and the paths in use."""

from dataclasses import replace
from statistics import fmean

from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Experiment, Finding, Trial
from experiments.papers.ted import study
from experiments.papers.ted.curves import Panel, distributions, rows, values
from topos.model import both_ways

FAILURES = Panel("After one link fails", "Share of demand that is met", True)
LENGTH = Panel("Length of used paths", "A pair's mean, in hops", True)
COUNT = Panel("Number of used paths", "Paths of a pair", True)
SATISFIED = 0.9999


def _samples(arm: study.Arm, matrices: list[study.Matrix], loads: list[float]) -> list[list[float]]:
    """Return the values of the three panels: demand met, path length and path count."""
    tried = [matrix.at(z_opt) for matrix, z_opt in zip(matrices, loads, strict=False)]
    broken = [arm.topology.without(both_ways([(a, b)])) for a, b in arm.topology.link if a < b]
    met = [
        study.throughput_mbps(replace(arm, topology=remaining).solve("ted", demands))
        / sum(demands.values())
        for remaining in broken
        for demands in tried
    ]
    used = [paths for m in matrices for paths in study.used(study.balanced(arm, m))]
    return [met, [fmean(map(len, paths)) - 1 for paths in used], list(map(len, used))]


def measure(lab: Lab) -> Trial:
    """Find the demand that each algorithm meets after a link fails, and the paths that it uses."""
    matrices = study.matrices(study.GSCALE, lab, full=20, quick=8)
    loads, arms = study.spread(0.5, 1, 2 if lab.quick else 6), study.arms(study.GSCALE, lab)
    sampled = lab.map(_samples, [(arm, matrices, loads) for arm in arms])
    data = []
    for arm, samples in zip(arms, sampled, strict=True):
        for panel, sample in zip((FAILURES, LENGTH, COUNT), samples, strict=True):
            data += rows(panel, arm.algorithm, sample)

    def satisfied_percent(algorithm: str) -> float:
        return 100 * fmean(share > SATISFIED for share in values(data, FAILURES, algorithm))

    longest = max(values(data, LENGTH, "raecke"))
    found = {
        "smore": satisfied_percent("ted") - satisfied_percent("raecke"),
        "ecmp": satisfied_percent("ecmp"),
        "longer": 100 * fmean(length > longest for length in values(data, LENGTH, "ted")),
        "single": min(
            100 * fmean(n == 1 for n in values(data, COUNT, a)) for a in study.ALGORITHMS
        ),
    }
    return Trial(found, data)


EXPERIMENT = Experiment(
    shows="single link failures, and the paths in use",
    mode="computed",
    inputs=(
        f"{study.SETUP} Each link fails in turn under 6 of them (2 in quick mode), with Zopt from "
        "0.5 to 1 beforehand, and all four phases run again."
    ),
    findings=(
        Finding(
            "smore",
            "chance of meeting all demand after a failure, TED less SMORE, in points",
            "10",
            "{:.1f}",
            5,
            15,
        ),
        Finding("ecmp", "that chance on ECMP's paths", "0%", "{:.0f}%", most=5),
        Finding(
            "longer",
            "TED's pairs with a longer mean path than any of SMORE's",
            "under 10%",
            "{:.1f}%",
            most=10,
        ),
        Finding(
            "single",
            "pairs that use one path, for the algorithm with fewest",
            "over 30%",
            "{:.0f}%",
            least=30,
        ),
    ),
    measure=measure,
    plot=distributions(FAILURES, LENGTH, COUNT),
)
