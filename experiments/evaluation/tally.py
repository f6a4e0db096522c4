"""The summary of an evaluation, gathered case by case so that no case need be kept."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from statistics import fmean

from experiments.batch.interval import estimate
from experiments.batch.job import Row
from experiments.evaluation.study import Study

AVAILABLE_PERCENT = 99.9
"""A case is available if it meets this much of the demand."""

MEANS = ("demand_met_percent", "utilisation_over_optimum", "stretch", "churn", "solve_seconds")
PAIRED = MEANS[:3]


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
    """Add each row of `cases.csv`, in order, and then ask for the `summary`."""

    def __init__(self, study: Study) -> None:
        self._study, self._rows = study, 0
        self._lines = {(arm.label, load): _Line() for arm in study.arms for load in study.loads}
        self.spread = {name: {arm.label: Counter[float]() for arm in study.arms} for name in MEANS}
        """By measure and scheme: how many cases have each value, to four figures."""
        self.worst: dict[str, Row] = {}
        """By scheme: the case with the least demand met, and then the most utilisation."""
        self.problems: dict[str, str] = {}

    def add(self, case: Row) -> None:
        """Count one case."""
        scheme, matrix = case["scheme"], case["matrix"]
        line, case = self._lines[scheme, case["load"]], case | {"row": self._rows}
        self._rows += 1
        if case["problem"]:
            line.failed[matrix] += 1
            self.problems.setdefault(scheme, case["problem"])
            return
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

    def summary(self) -> Row:
        """What `summary.json` holds."""
        study, (kind, past) = self._study, self._study.forecast
        return {
            "mode": "simulated",
            "network": study.topology.name,
            "cases": study.cases,
            "matrices": len(study.scored),
            "states": len(study.failures),
            "probability_covered": sum(failure.probability for failure in study.failures),
            "reaction": study.reaction,
            "sees": f"{kind}:{past}" if past else "actual",
            "schemes": [self._row(*key, line) for key, line in self._lines.items()],
            "differences": [
                self._difference(arm.label, load) for arm in study.arms[1:] for load in study.loads
            ],
            "problems": self.problems,
        }

    def _row(self, scheme: str, load: float, line: _Line) -> Row:
        means = {name: list(line.by_matrix(name).values()) for name in MEANS}
        return {
            "scheme": scheme,
            "load": load,
            "availability": line.available / len(self._study.scored),
            **{name: fmean(values) if values else None for name, values in means.items()},
            "rules": line.rules,
            "failed": line.failed.total(),
        }

    def _difference(self, scheme: str, load: float) -> Row:
        """A matrix's failures are not independent draws, so each matrix counts once."""
        baseline = self._study.arms[0].label
        ours, theirs = self._lines[scheme, load], self._lines[baseline, load]
        row: Row = {"scheme": scheme, "less": baseline, "load": load}
        for name in PAIRED:
            one, other = ours.by_matrix(name), theirs.by_matrix(name)
            both = sorted((one.keys() & other.keys()) - {*ours.failed, *theirs.failed})
            row[name] = estimate([one[matrix] - other[matrix] for matrix in both]) if both else None
        return row


def _merit(case: Row) -> tuple[float, float]:
    return round(case["demand_met_percent"], 6), -case["max_utilisation"]
