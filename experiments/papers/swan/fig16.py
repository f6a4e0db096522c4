"""SWAN's Figure 16 (§6.5): the rules that it takes to use the network, and to change tunnels."""

import math
from dataclasses import replace
from statistics import fmean

from matplotlib.figure import Figure

from controller.te.model import Problem
from controller.te.rule_limit import budget
from controller.te.schemes import solve
from experiments.papers.harness.lab import Lab
from experiments.papers.harness.model import Data, Experiment, Finding, Trial, column, select
from experiments.papers.swan import study as swan_study
from experiments.papers.swan.study import COLOURS, CONTROL, NETWORKS, Study, keyed, throughput

PAIRS = 400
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
    needed = max(budget.occupancy(budget.required(problem)).values())
    limit = math.ceil(needed / (1 - problem.settings.rule_scratch))
    curve: Curve = []
    while not curve or curve[-1][1] < 99.99:
        curve.append(_within(problem, limit, most_mbps))
        limit = math.ceil(limit * GROWTH)
    return curve


def _within(problem: Problem, limit: int, most_mbps: float) -> tuple[int, float]:
    settings = problem.settings.model_copy(update={"rule_limit": limit})
    return limit, 100 * throughput(solve(replace(problem, settings=settings))) / most_mbps


def rules_for_full_use(curve: Curve) -> int:
    """Return the first rule count on the curve that carries at least `FULL_PERCENT`."""
    return next(rules for rules, percent in curve if percent >= FULL_PERCENT)


def _on_network(
    name: str, seed: int, pairs: int, count: int
) -> tuple[dict[str, float], list[dict[str, object]]]:
    study = Study(name, seed, pairs, None, SHORTEST)
    problem = study.problem(0, fairness="none")
    most_mbps = throughput(solve(problem))
    static, dynamic = k_shortest_curve(problem, most_mbps), dynamic_curve(problem, most_mbps)
    dynamic += [_within(problem, n, most_mbps) for n, _ in static if n > dynamic[-1][0]]
    limit = rules_for_full_use(dynamic)
    # The steps within a stage do not change the number of stages, and take most of the time.
    settings = {"fairness": "none", "rule_limit": limit, "updates": "one-shot"}
    updates = [
        change.update for change in study.follow(SHORTEST.model_copy(update=settings), count)
    ]
    values = keyed(
        study,
        fewer=rules_for_full_use(static) / limit,
        two=100 * fmean(u.stages <= 2 and not u.warnings for u in updates),
    )
    data: list[dict[str, object]] = [
        {"network": name, "tunnels": tunnels, "rules": rules, "carried_percent": percent}
        for tunnels, curve in (("k-shortest", static), ("SWAN", dynamic))
        for rules, percent in curve
    ]
    data += [
        {
            "network": name,
            "tunnels": "changing",
            "rules": limit,
            "stages": update.stages,
            "fell_short": int(bool(update.warnings)),
        }
        for update in updates
    ]
    return values, data


def measure(lab: Lab) -> Trial:
    """Compare the rules that SWAN and k-shortest paths need, and count the stages of updates."""
    count = swan_study.updates_of(lab)
    parts = lab.map(_on_network, [(name, lab.repeat, PAIRS, count) for name in NETWORKS])
    values = {key: value for found, _ in parts for key, value in found.items()}
    return Trial(values, [row for _, rows in parts for row in rows])


def plot(figure: Figure, data: Data) -> None:
    """Draw the capacity used against rules, and a histogram of the stages in an update."""
    left, right = figure.subplots(1, 2)
    counts = range(1, max(3, *column(select(data, tunnels="changing"), "stages")) + 1)
    for place, (name, label) in enumerate(NETWORKS.items()):
        for tunnels, style in (("SWAN", "o-"), ("k-shortest", "s--")):
            rows = select(data, repeat=1, network=name, tunnels=tunnels)
            curve = column(rows, "rules"), column(rows, "carried_percent")
            left.plot(*curve, style, color=COLOURS[name], ms=4, label=f"{label}, {tunnels}")
        stages = column(select(data, network=name, tunnels="changing"), "stages")
        shares = [stages.count(count) / len(stages) for count in counts]
        places = [count + (place - 0.5) / 3 for count in counts]
        right.bar(places, shares, 1 / 3, color=COLOURS[name], label=label)
    left.set(xscale="log", xlabel="Rules a switch", ylabel="Capacity used (%)")
    right.set(xlabel="Stages", ylabel="Share of updates", xticks=counts)
    left.legend(frameon=False, loc="lower right")
    right.legend(frameon=False)


EXPERIMENT = Experiment(
    shows="capacity used against rules, and stages",
    mode="computed",
    inputs=(
        f"G-Scale with gravity capacities and all 132 pairs, and a stand-in for IDN with its "
        f"{PAIRS} largest pairs. One class of synthetic traffic, allocated for throughput alone. "
        "Full use is 99% of what 15 tunnels a pair carry. Stages are of 24 updates (12 in quick "
        "mode) at the least limit that gives full use, in place of the paper's 750 rules."
    ),
    findings=swan_study.on_each_network(
        Finding("fewer", "rules for full use, k-shortest over SWAN", "about 10", "{:.1f}", least=5),
        Finding("two", "tunnel changes done within two stages", "95%", "{:.0f}%", least=90),
    ),
    measure=measure,
    plot=plot,
    repeats=2,
)
