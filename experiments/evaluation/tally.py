"""The summary of an evaluation, gathered case by case so that no case need be kept."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from statistics import fmean

from experiments.batch.interval import estimate, estimate_of_series
from experiments.batch.job import Row

AVAILABLE_PERCENT = 99.9
"""A case is available if it meets this much of the demand."""

MET, OVER_OPTIMUM, UTILISATION = "demand_met_percent", "utilisation_over_optimum", "max_utilisation"
PAIRED = (MET, UTILISATION, OVER_OPTIMUM, "stretch")
MEANS = (*PAIRED, "churn", "solve_seconds")
SAME = 1e-4
"""A smaller difference in demand met, or a smaller share of the utilisation, is round-off."""


@dataclass
class _Line:
    """One scheme at one load."""

    sums: dict[str, dict[int, list[float]]] = field(  # by measure and matrix: sum and count
        default_factory=lambda: {name: defaultdict(lambda: [0.0, 0]) for name in MEANS}
    )
    available: float = 0.0
    rules: int = 0
    failed: Counter[int] = field(default_factory=Counter)  # by matrix

    def by_matrix(self, measure: str) -> dict[int, float]:
        return {matrix: total / count for matrix, (total, count) in self.sums[measure].items()}


class Tally:
    """Add each row of `cases.csv`, in order, and then ask for the `figures`."""

    def __init__(self, independent: bool) -> None:
        """`independent` says that the matrices were drawn at random, and are not a series."""
        self._estimate = estimate if independent else estimate_of_series
        self._rows, self._matrices = 0, set[int]()
        self._lines: dict[tuple[str, float], _Line] = defaultdict(_Line)
        self.spread = {name: defaultdict[str, Counter[float]](Counter) for name in MEANS}
        """By measure and scheme: how many cases have each value, to four figures."""
        self.worst: dict[str, Row] = {}
        """By scheme: the case with the least demand met, and then the most utilisation."""
        self.problems: dict[str, str] = {}

    def add(self, case: Row) -> Row:
        """Count one case, and return it."""
        scheme, matrix = case["scheme"], case["matrix"]
        line, case = self._lines[scheme, case["load"]], case | {"row": self._rows}
        self._rows += 1
        self._matrices.add(matrix)
        if case["problem"]:
            line.failed[matrix] += 1
            self.problems.setdefault(scheme, case["problem"])
            return case
        best = case["optimal_utilisation"]
        case["utilisation_over_optimum"] = case["max_utilisation"] / best if best else None
        for name in MEANS:
            if (value := case[name]) is not None:
                line.sums[name][matrix][0] += value
                line.sums[name][matrix][1] += 1
                self.spread[name][scheme][float(f"{value:.4g}")] += 1
        if case["demand_met_percent"] >= AVAILABLE_PERCENT:
            line.available += case["probability"]
        line.rules = max(line.rules, case["rules"])
        self.worst[scheme] = min(self.worst.get(scheme, case), case, key=_merit)
        return case

    def figures(self) -> Row:
        """The part of `summary.json` that follows from the cases."""
        loads = dict.fromkeys(load for _, load in self._lines)
        ranks = {(name, load): rank for load in loads for name, rank in self._ranks(load).items()}
        first, _ = next(iter(self._lines))
        return {
            "schemes": [self._row(*key, line) | ranks[key] for key, line in self._lines.items()],
            "differences": [
                self._difference(s, first, load) for s, load in self._lines if s != first
            ],
            "problems": self.problems,
        }

    def _ranks(self, load: float) -> dict[str, Row]:
        """By demand met, and where that is the same, by utilisation.

        A scheme shares the rank above if the cases cannot tell it from the best of that rank. One
        that failed on some case has none, since its means leave that out.
        """
        lines = {scheme: line for (scheme, own), line in self._lines.items() if own == load}
        means = {s: self._row(s, load, line) for s, line in lines.items() if not line.failed}

        def trails(scheme: str, leader: str) -> bool:
            lead = self._difference(leader, scheme, load)
            if (met := lead[MET])["mean"] > SAME:
                return bool(met["mean"] > (met["margin"] or 0))
            used, noise = lead[UTILISATION], SAME * means[leader][UTILISATION]
            return bool(-used["mean"] > (used["margin"] or 0) + noise)

        order = sorted(means, key=lambda s: (-round(means[s][MET] / SAME), means[s][UTILISATION]))
        ranks: dict[str, int] = {}
        for place, scheme in enumerate(order, 1):
            leader = order[max(ranks.values(), default=1) - 1]
            ranks[scheme] = place if place == 1 or trails(scheme, leader) else ranks[leader]
        shared = Counter(ranks.values())
        return {s: {"rank": ranks.get(s), "tied": shared[ranks.get(s, 0)] > 1} for s in lines}

    def _row(self, scheme: str, load: float, line: _Line) -> Row:
        means = {name: list(line.by_matrix(name).values()) for name in MEANS}
        return {
            "scheme": scheme,
            "load": load,
            "availability": line.available / len(self._matrices),
            **{name: fmean(values) if values else None for name, values in means.items()},
            "rules": line.rules,
            "failed": line.failed.total(),
        }

    def _difference(self, scheme: str, baseline: str, load: float) -> Row:
        """A matrix's failures are not independent draws, so each matrix counts once."""
        ours, theirs = self._lines[scheme, load], self._lines[baseline, load]
        row: Row = {"scheme": scheme, "less": baseline, "load": load}
        for name in PAIRED:
            one, other = ours.by_matrix(name), theirs.by_matrix(name)
            both = sorted((one.keys() & other.keys()) - {*ours.failed, *theirs.failed})
            row[name] = self._estimate([one[n] - other[n] for n in both]) if both else None
        return row


def _merit(case: Row) -> tuple[float, float]:
    return round(case["demand_met_percent"], 6), -case["max_utilisation"]
