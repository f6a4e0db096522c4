"""What a benchmark yields, and the table of them. A new one is one function and one line here."""

import gc
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, ParamSpec, TypeVar

from experiments.output import warn
from experiments.results import Results
from experiments.scenario import Scenario

T = TypeVar("T")
P = ParamSpec("P")
MAXRSS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10  # macOS counts bytes, and Linux KiB
WRONG = "WRONG"  # the verdict on a figure that is outside its tolerance, in a valid run


@dataclass(frozen=True)
class Metric:
    """One line of a benchmark's table: our figure for some work, and perhaps a baseline's."""

    work: str
    value: float | None
    unit: str = "s"
    baseline: str = ""
    baseline_value: float | None = None
    # Over several cases, how many times better than the baseline; the values are then medians.
    median_ratio: float | None = None
    worst_ratio: float | None = None
    cut_short: int = 0  # cases in which the baseline was stopped, so that the ratio is too low
    verdict: str = ""  # against a baseline that is the true answer


class Race(NamedTuple):
    """One case, in seconds."""

    ours: float
    baseline: float
    cut_short: bool = False


def summed_up(work: str, baseline: str, races: Sequence[Race]) -> Metric:
    """A row with the median times of `races`, and the median and the worst ratio."""
    ours, theirs, cut_short = zip(*races, strict=True)
    ratios = [race.baseline / race.ours for race in races]
    times = statistics.median(ours), "s", baseline, statistics.median(theirs)
    return Metric(work, *times, statistics.median(ratios), min(ratios), sum(cut_short))


class Benchmark(NamedTuple):
    """Where a benchmark's function is, and whether it uses the real clock and so needs root."""

    function: str  # as module:name, imported only when it runs
    emulated: bool = False


BENCHMARKS = {
    "allocation": Benchmark("allocator:allocation"),
    "start-up": Benchmark("commands:start_up"),
    "loading": Benchmark("loading:loading"),
    "failover": Benchmark("failover:carrier_loss", emulated=True),
    "blackhole": Benchmark("failover:blackholes", emulated=True),
    "false-alarms": Benchmark("failover:false_alarms", emulated=True),
    "endurance": Benchmark("endurance:endurance", emulated=True),
    "smokes": Benchmark("endurance:smokes", emulated=True),
    "truth": Benchmark("truth:wrong_and_valid", emulated=True),
    "calibration": Benchmark("calibration:calibration", emulated=True),
    "evaluate": Benchmark("commands:cost_of_a_case"),
    "week": Benchmark("commands:week"),
    "sweep-gscale": Benchmark("commands:two_workers"),
    "agreement-udp": Benchmark("simulator:udp_agreement", emulated=True),
    "agreement-tcp": Benchmark("simulator:tcp_agreement", emulated=True),
    "agreement-control": Benchmark("simulator:control_agreement", emulated=True),
    "swan": Benchmark("allocator:swan_rounds"),
    "growth": Benchmark("scaling:growth"),
    "reallocation": Benchmark("allocator:reallocation"),
    "exact": Benchmark("allocator:exact"),
    "plan": Benchmark("allocator:update_plans"),
    "paths": Benchmark("scaling:all_pairs"),
    "zoo-solve": Benchmark("zoo:whole_command"),
    "zoo-prices": Benchmark("zoo:prices"),
    "zoo-failures": Benchmark("evaluation:failures"),
    "zoo-balance": Benchmark("evaluation:balance"),
    "zoo-optimum": Benchmark("evaluation:optimum"),
    "zoo-kdl": Benchmark("evaluation:kdl"),
    "zoo-tunnels": Benchmark("zoo:tunnels"),
    "bring-up": Benchmark("bring_up:gscale", emulated=True),
    "link-rate": Benchmark("link_rate:highest_valid", emulated=True),
    "fifty-sites": Benchmark("bring_up:fifty_sites", emulated=True),
    "virtual-rate": Benchmark("virtual:full_rate"),
    "virtual-cost": Benchmark("virtual:packet_cost", emulated=True),
    "virtual-time": Benchmark("virtual:smoke_time", emulated=True),
    "virtual-pairs": Benchmark("virtual:two_at_once"),
    "virtual-identical": Benchmark("identical:identical"),
    "virtual-outage": Benchmark("failover:beside_propagation"),
    "virtual-agreement": Benchmark("virtual:agreement", emulated=True),
}
MATHEMATICS = ("swan", "growth", "reallocation", "exact", "plan", "paths")
TESTBED = ("bring-up", "link-rate", "fifty-sites")
GROUPS = {
    "speed": MATHEMATICS + TESTBED,
    "mathematics": MATHEMATICS,
    "testbed": TESTBED,
    "zoo": tuple(name for name in BENCHMARKS if name.startswith("zoo-")),
    "virtual": tuple(name for name in BENCHMARKS if name.startswith("virtual-")),
}
BY_DEFAULT = ("allocation", "start-up")


def timed(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> tuple[float, T]:
    """Call `work`. Returns the seconds that it took, and its result."""
    gc.collect()  # what earlier work left is not this one's cost
    began = time.perf_counter()
    result = work(*args, **kwargs)
    return time.perf_counter() - began, result


def median_s(work: Callable[[T], object], inputs: Iterable[T]) -> float:
    """The median seconds that `work` takes over `inputs`."""
    return statistics.median(timed(work, each)[0] for each in inputs)


def emulate(scenario: Scenario, again: bool = False, **options: Any) -> Results:
    """Call `RunRequest.play` with `options`. With `again`, a degraded run is repeated once."""
    from experiments.play import RunRequest  # its memory would count in other benchmarks

    if scenario.emulation.clock == "auto":  # a benchmark is of this machine's speed
        scenario = scenario.with_emulation(clock="real")
    warn_if_degraded(results := RunRequest(scenario=scenario, simulate=False).play(**options))
    return emulate(scenario, **options) if again and not is_valid(results) else results


def is_valid(results: Results) -> bool:
    """Whether the run passed all its fidelity checks."""
    return results.summary["fidelity"]["verdict"] == "valid"


def warn_if_degraded(results: Results) -> None:
    """Print each fidelity check that failed."""
    for check in results.summary["fidelity"]["checks"]:
        if not check["passed"]:
            warn(f"the run in {results.folder} is degraded: {check['detail']}")
