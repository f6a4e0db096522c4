"""TED's Figure 8 (§4.4): performance and throughput ratios on G-Scale."""

from statistics import fmean

from experiments.papers.harness.examples import throughput
from experiments.papers.harness.lab import Lab, Listing
from experiments.papers.harness.model import Experiment, Trial, effect, illustration, size
from experiments.papers.ted import study
from experiments.papers.ted.cases import delivered_mbps
from experiments.papers.ted.curves import Panel, distributions, mean, rows

SCHEMES = Panel("Schemes, Zopt > 1", "Throughput ratio")
LIGHT = Panel("Paths, Zopt ≤ 1", "Performance ratio", paper=(1.18, 1))
HEAVY = Panel("Paths, Zopt > 1", "Throughput ratio")
THROTTLED, UNTHROTTLED = "smore at TM/Z", "smore"


def _throughput_ratios(arm: study.PathSet, scheme: str, over: list[study.Matrix]) -> list[float]:
    return [throughput(arm.solve(scheme, m.demands)) / _scaled_mbps(m) for m in over]


def _scaled_mbps(matrix: study.Matrix) -> float:
    return sum(matrix.at(1).values())


def measure(lab: Lab) -> Listing[Trial]:
    """Compare path algorithms and schemes, on matrices that fit and on matrices that do not."""
    light, heavy = yield from study.light_and_heavy(study.GSCALE, lab)
    one_path = study.PathSet(study.network(study.GSCALE), study.ONE_PATH, lab.repeat)
    arms = {arm.algorithm: arm for arm in (*study.arms(study.GSCALE, lab), one_path)}
    surveys = yield from study.surveys(lab, list(arms.values()), light)
    cells = [*((arm, "ted", heavy) for arm in arms.values()), (arms["raecke"], "tm-z", heavy)]
    *by_arm, throttled = yield from lab.map(_throughput_ratios, cells)
    carried = dict(zip(arms, by_arm, strict=True))
    ted, tm, smore = yield from lab.map(
        delivered_mbps, [(scheme, lab.repeat, heavy) for scheme in ("ted", "tm", "smore")]
    )

    data = rows(SCHEMES, "ted", carried["ted"])
    data += rows(SCHEMES, THROTTLED, throttled)
    data += rows(
        SCHEMES, UNTHROTTLED, (mbps / _scaled_mbps(m) for mbps, m in zip(smore, heavy, strict=True))
    )
    for name in study.ALGORITHMS:
        data += rows(LIGHT, name, surveys[name]["ratios"]) + rows(HEAVY, name, carried[name])
    lowest = min(mean(data, LIGHT, name) for name in study.ALGORITHMS)
    highest = max(mean(data, HEAVY, name) for name in study.ALGORITHMS)
    found = {
        "smore": fmean(carried["ted"]) / fmean(throttled),
        "unthrottled": sum(ted) / sum(smore),
        "unthrottled_tm": sum(tm) / sum(smore),
        "light": fmean(surveys["ted"]["ratios"]) / lowest,
        "light_one": fmean(surveys[study.ONE_PATH]["ratios"]) / lowest,
        "heavy": fmean(carried["ted"]) / highest,
        "heavy_one": fmean(carried[study.ONE_PATH]) / highest,
        "ecmp": max(surveys["ecmp"]["ratios"]),
        "ecmp_ted": max(surveys["ted"]["ratios"]),
    }
    return Trial(found, data)


ONE_PATH = "one shortest path a pair in place of TED's paths"

EXPERIMENT = Experiment(
    shows="performance and throughput ratios on G-Scale",
    mode="computed",
    claim=(
        "Under overload TED carries more than SMORE, and at any load its paths do about as well "
        "as the best."
    ),
    network=study.network(study.GSCALE),
    inputs=(
        f"{study.SETUP} {study.TRAFFIC} Up to Zopt = 1, the performance ratio is peak utilisation "
        "over Zopt. From 1 to 2.5, the throughput ratio is throughput over that of the matrix "
        "divided by Zopt. Every algorithm's paths get TED's allocation. The paper throttles SMORE "
        "to TM/Z; we also simulate our own smore, whose hosts send everything as UDP."
    ),
    findings=(
        illustration(
            "smore",
            "throughput of TED over SMORE throttled to TM/Z",
            "much better",
            "{:.2f}",
            "TED starts from TM/Z and only adds to it, so it wins by construction.",
        ),
        effect(
            "unthrottled",
            "traffic delivered by TED over SMORE with no throttle",
            "over 1",
            "{:.3f}",
            least=1.01,
            control=("unthrottled_tm", "TED without Phase IV, so that hosts send everything"),
        ),
        effect(
            "light",
            "TED's performance ratio over the best algorithm's",
            "competitive",
            "{:.3f}",
            most=1.05,
            control=("light_one", ONE_PATH),
        ),
        effect(
            "heavy",
            "TED's throughput ratio over the best algorithm's",
            "competitive",
            "{:.3f}",
            least=0.95,
            control=("heavy_one", ONE_PATH),
        ),
        size(
            "ecmp",
            "highest performance ratio on ECMP's paths",
            "about 1.18",
            "{:.2f}",
            least=1.08,
            most=1.28,
            control=("ecmp_ted", "TED's paths in place of ECMP's"),
            reason="The paper's “peak” may be that of one matrix, and not the highest of all.",
        ),
    ),
    measure=measure,
    plot=distributions(SCHEMES, LIGHT, HEAVY),
    repeats=10,
)
