"""SWAN's Figure 16 (§6.5): the rules that it takes to use the network, and to change tunnels."""

import math
from dataclasses import replace
from statistics import fmean

from matplotlib.figure import Figure

from controller.te.model import Problem
from controller.te.rule_limit import budget
from controller.te.schemes import solve
from experiments.papers.harness.examples import throughput
from experiments.papers.harness.marks import paper_points
from experiments.papers.harness.model import Data, Experiment, Trial, effect, size
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.study import COLOURS, CONTROL, NETWORKS, Study

SWITCH_RULES, COMMON_RULES = 750, 1000
RULE_SCRATCH = {"two": 0.1, "two_cramped": 0.01}
KS = (1, 2, 3, 4, 6, 8, 11, 15)
GROWTH = 1.1
FULL_PERCENT = 99.0
SHORTEST = CONTROL.model_copy(update={"paths": "k-shortest"})
"""Both curves choose among the same tunnels, which are the paper's."""

Curve = list[tuple[int, float]]
"""Rules a switch, and the percentage carried of what all the tunnels carry."""


def k_shortest_curve(problem: Problem, most_mbps: float) -> Curve:
    """Return rules used against percent of `most_mbps` carried, on each pair's first k tunnels."""
    curve = []
    for k in KS:
        chosen = {path for paths in problem.tunnels.values() for path in paths[:k]}
        carried = throughput(solve(budget.restrict(problem, chosen)))
        curve.append((max(budget.occupancy(chosen).values()), 100 * carried / most_mbps))
    return curve


def dynamic_curve(problem: Problem, most_mbps: float) -> Curve:
    """Return rule limits against percent of `most_mbps` carried, on the tunnels SWAN picks.

    It runs from the least limit that holds one tunnel a pair, until more rules gain nothing.
    """
    limit, curve = _least_limit(problem), Curve()
    while not curve or curve[-1][1] < 99.99:
        curve.append(_within(problem, limit, most_mbps))
        limit = math.ceil(limit * GROWTH)
    return curve


def _least_limit(problem: Problem) -> int:
    needed = max(budget.occupancy(budget.required(problem)).values())
    return math.ceil(needed / (1 - problem.settings.rule_scratch))


def _within(problem: Problem, limit: int, most_mbps: float) -> tuple[int, float]:
    settings = problem.settings.model_copy(update={"rule_limit": limit})
    return limit, 100 * throughput(solve(replace(problem, settings=settings))) / most_mbps


def rules_for_full_use(curve: Curve) -> int:
    """Return the first rule count on the curve that carries at least `FULL_PERCENT`."""
    return next(rules for rules, percent in curve if percent >= FULL_PERCENT)


def _used(curve: Curve, limit: float) -> float:
    """The percentage carried at the last point of the curve that fits the limit, or its first."""
    return max((percent for rules, percent in curve if rules <= limit), default=curve[0][1])


def _on_network(usual: Study, quick: bool) -> Trial:
    """Compare the rules that SWAN and k-shortest paths need, and count the stages of updates."""
    study = replace(usual, one_class=True, control=SHORTEST)
    count = swan_study.updates_of(quick) // 2
    busiest = int(study.traffic.mbps.sum(axis=1).argmax())
    problem = study.problem(busiest, fairness="none")
    most_mbps = throughput(solve(problem))
    static, dynamic = k_shortest_curve(problem, most_mbps), dynamic_curve(problem, most_mbps)
    dynamic += [_within(problem, n, most_mbps) for n, _ in static if n > dynamic[-1][0]]
    tenth = static[-1][0] / 10
    values = {
        "swan_tenth": _used(dynamic, tenth),
        "static_tenth": _used(static, tenth),
        "swan_unused": 100 - _used(dynamic, COMMON_RULES),
        "static_unused": 100 - _used(static, COMMON_RULES),
        "swan_rules": rules_for_full_use(dynamic),
        "static_rules": rules_for_full_use(static),
    }
    data: list[dict[str, object]] = [
        {"tunnels": tunnels, "rules": rules, "carried_percent": percent}
        for tunnels, curve in (("k-shortest", static), ("SWAN", dynamic))
        for rules, percent in curve
    ]
    limit = max(SWITCH_RULES, _least_limit(problem))
    for key, scratch in RULE_SCRATCH.items():
        # The steps within a stage do not change the number of stages, and take most of the time.
        settings = {"fairness": "none", "updates": "one-shot"}
        rules = {"rule_limit": limit, "rule_scratch": scratch}
        changes = study.follow(SHORTEST.model_copy(update=settings | rules), count)
        stages = [(change.update.stages, bool(change.update.warnings)) for change in changes]
        values[key] = 100 * fmean(taken <= 2 and not short for taken, short in stages)
        data += [
            {"tunnels": key, "rules": limit, "stages": n, "fell_short": int(short)}
            for n, short in stages
        ]
    return Trial(values, data)


def plot(figure: Figure, data: Data) -> None:
    """Draw the capacity used against rules, and a histogram of the stages in an update."""
    left, right = figure.subplots(1, 2)
    counts = range(1, max(3, *data.where(tunnels="two").column("stages")) + 1)
    for place, (name, label) in enumerate(NETWORKS.items()):
        for tunnels, style in (("SWAN", "o-"), ("k-shortest", "s--")):
            rows = data.where(repeat=1, network=name, tunnels=tunnels)
            curve = rows.column("rules"), rows.column("carried_percent")
            left.plot(*curve, style, color=COLOURS[name], ms=4, label=f"{label}, {tunnels}")
        stages = data.where(network=name, tunnels="two").column("stages")
        shares = [stages.count(count) / len(stages) for count in counts]
        places = [count + (place - 0.5) / 3 for count in counts]
        right.bar(places, shares, 1 / 3, color=COLOURS[name], label=label)
    paper_points(left, [COMMON_RULES, 20_000], [90, 100])
    left.set(xscale="log", xlabel="Rules a switch", ylabel="Capacity used (%)")
    right.set(xlabel="Stages", ylabel="Share of updates", xticks=counts)
    left.legend(frameon=False, loc="lower right")
    right.legend(frameon=False)


_NO_MAP = (
    "The rules that a switch needs follow from how many paths cross it, and the paper withholds "
    "IDN's map. The left panel shows the same shape on the stand-in."
)
EXPERIMENT = Experiment(
    shows="capacity used against rules, and stages",
    mode="computed",
    claim="By changing its tunnels, SWAN uses the whole network with a tenth of the rules.",
    inputs=(
        "The networks and all pairs of swan-fig12, in one class, allocated for throughput alone. "
        "The curves are of the day's busiest matrix, against what 15 shortest tunnels a pair "
        "carry; full use is 99% of that. A rule is a tunnel through a switch. Stages are of 12 "
        "updates in a row at 750 rules, or at the least limit that holds a tunnel for each pair."
    ),
    findings=swan_study.on_stand_in(
        effect(
            "swan_tenth",
            "capacity that SWAN uses with a tenth of the rules of 15 tunnels a pair",
            "all",
            "{:.1f}%",
            least=FULL_PERCENT,
            control=("static_tenth", "the k shortest paths that fit"),
            reason=_NO_MAP,
        ),
        size(
            "static_rules",
            "rules that k shortest paths need for full use",
            "20,000",
            "{:,.0f}",
            least=10_000,
            most=40_000,
            control=("swan_rules", "SWAN's tunnels"),
            reason=_NO_MAP,
        ),
        size(
            "static_unused",
            "capacity that k shortest paths leave unused with 1,000 rules",
            "10%",
            "{:z.1f}%",
            least=5,
            most=15,
            control=("swan_unused", "SWAN's tunnels"),
            reason=_NO_MAP,
        ),
        size(
            "two",
            "tunnel changes that are done within two stages",
            "95%",
            "{:.0f}%",
            least=90,
            control=("two_cramped", "1% of the rules kept free, in place of 10%"),
            reason=(
                "Our updates change so few tunnels that even 1% of the rules is room enough. "
                "How many change depends on traffic that the paper withholds."
            ),
        ),
    ),
    measure=swan_study.per_network(_on_network),
    plot=plot,
    repeats=36,
    takes_trace=True,
)
