"""TED's Figure 9 (§4.4): how much links and paths are used on G-Scale."""

from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Data, Experiment, Trial, illustration, size
from experiments.papers.ted import study
from experiments.papers.ted.curves import Panel, distributions, mean, rows, values

HEAVY_Z, LIGHT_Z = 1.5, 0.66
ALMOST_UNUSED = 0.05
HEAVY = Panel(f"Schemes, Zopt = {HEAVY_Z}", "Link utilisation")
PATHS = Panel("Paths, Zopt ≤ 1", "Share of matrices that use a path", paper=(ALMOST_UNUSED, 0.4))
LIGHT = Panel(f"Paths, Zopt = {LIGHT_Z}", "Link utilisation", paper=(LIGHT_Z, 0.8))
SCHEMES = ("ted", "tm", "tm-z")


def _links(arm: study.PathSet, scheme: str, matrix: study.Matrix, z_opt: float) -> list[float]:
    return study.utilisations(arm.topology, arm.solve(scheme, matrix.at(z_opt)))


def measure(lab: Lab) -> Listing[Trial]:
    """Find link utilisation under one heavy and one light matrix, and how often paths are used."""
    light, heavy = yield from study.light_and_heavy(study.GSCALE, lab)
    arms = study.arms(study.GSCALE, lab)
    surveys = yield from study.surveys(lab, arms, light)
    ratios = surveys["ecmp"]["ratios"]
    peak = light[ratios.index(max(ratios))]
    nearest = min(heavy, key=lambda matrix: abs(matrix.z_opt - HEAVY_Z))
    cells = [(arms[0], scheme, nearest, HEAVY_Z) for scheme in SCHEMES]
    cells += [(arm, "ted", peak, LIGHT_Z) for arm in arms]
    curves = [(HEAVY, scheme) for scheme in SCHEMES] + [(LIGHT, arm.algorithm) for arm in arms]
    data = Data()
    by_curve = yield from lab.map(_links, cells)
    for curve, loads in zip(curves, by_curve, strict=True):
        data += rows(*curve, loads)
    for name, survey in surveys.items():
        data += rows(PATHS, name, survey["use"])

    def unused(*names: str) -> float:
        return study.percent(use <= ALMOST_UNUSED for n in names for use in surveys[n]["use"])

    def above_optimum(name: str) -> float:
        return study.percent(load > LIGHT_Z + 1e-6 for load in values(data, LIGHT, name))

    found = {
        "links": mean(data, HEAVY, "ted") / mean(data, HEAVY, "tm-z"),
        "unused": unused("raecke", "k-shortest"),
        "unused_ecmp": unused("ecmp"),
        "ecmp": above_optimum("ecmp"),
        "ecmp_ted": above_optimum("ted"),
    }
    return Trial(found, data)


EXPERIMENT = Experiment(
    shows="link and path use on G-Scale",
    mode="computed",
    claim=(
        "TED fills links that TM/Z leaves idle, many of Räcke's and the k shortest paths are "
        "hardly used, and ECMP's few paths load some links more than they need be."
    ),
    network=study.network(study.GSCALE),
    inputs=(
        "Paths and matrices are those of ted-fig8. As in the paper, each panel of links shows one "
        "matrix a repeat. The heavy one is that nearest to Zopt = 1.5, and the light one is that "
        "on which ECMP's paths do worst; both are scaled to the paper's Zopt. Path use is counted "
        "over all matrices with Zopt up to 1, and we take “almost unused” as at most 5% of them. "
        "Many routings reach the least peak utilisation. The paper does not say which its solver "
        "returns, and ours takes the one with the fewest hops."
    ),
    findings=(
        illustration(
            "links",
            "mean link utilisation, TED over TM/Z",
            "over 1",
            "{:.2f}",
            "TED starts from TM/Z and only adds to it, so this holds by construction.",
        ),
        size(
            "unused",
            "paths of Räcke and k-shortest that at most 5% of matrices use",
            "40%",
            "{:.0f}%",
            least=30,
            most=50,
            control=("unused_ecmp", "ECMP's few paths in their place"),
            reason="The paper does not define “almost unused”.",
        ),
        size(
            "ecmp",
            "links above Zopt on ECMP's paths",
            "about 20%",
            "{:.0f}%",
            least=10,
            most=30,
            control=("ecmp_ted", "TED's paths in place of ECMP's"),
            reason=(
                "The paper's program fixes only the busiest link. The load on the others depends "
                "on which of many optimal routings the solver returns, which the paper leaves open."
            ),
        ),
    ),
    measure=measure,
    plot=distributions(HEAVY, PATHS, LIGHT),
    repeats=40,
)
