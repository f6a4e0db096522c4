"""An evaluation's summary as rows with headings, for a terminal, a notebook and the report."""

from experiments.batch.job import Row
from experiments.evaluation.tally import AVAILABLE_PERCENT, PAIRED

LABELS = {
    "demand_met_percent": "demand met (%)",
    "utilisation_over_optimum": "utilisation / optimum",
    "stretch": "stretch",
    "churn": "churn",
    "solve_seconds": "solving (s)",
}
PLOTS = {
    "utilisation_over_optimum": "utilisation",
    "demand_met_percent": "demand-met",
    "stretch": "stretch",
    "churn": "churn",
    "solve_seconds": "solver-time",
}
"""The file name of each measure's plot."""


def title(summary: Row) -> str:
    """What was evaluated, in a line."""
    text = f"{summary['network']}: {summary['cases']:,} simulated cases"
    return f"{text}, with the reaction {summary['reaction']}" if summary["states"] > 1 else text


def coverage(summary: Row) -> str:
    """What availability means here, and how much probability the cases leave out."""
    covered = summary["probability_covered"]
    return (
        f"Availability is the probability that {AVAILABLE_PERCENT}% of the demand is met. The "
        f"cases cover {100 * covered:.6g}% of the probability, and the rest counts as unavailable."
    )


def means(summary: Row) -> list[Row]:
    """A row for each scheme and load, with the means over matrices and failures."""
    return [
        {
            "scheme": row["scheme"],
            "load": row["load"],
            "availability (%)": f"{100 * row['availability']:.4f}",
            **{label: row[name] for name, label in LABELS.items()},
            "rules": row["rules"],
            "failed": row["failed"],
        }
        for row in summary["schemes"]
    ]


def differences(summary: Row) -> list[Row]:
    """A row for each other scheme and load: its means less the first scheme's, with margins."""
    return [
        {"scheme": row["scheme"], "load": row["load"]}
        | {LABELS[name]: _with_margin(row[name]) for name in PAIRED}
        for row in summary["differences"]
    ]


def differences_title(summary: Row) -> str:
    """The heading of `differences`."""
    first = summary["schemes"][0]["scheme"]
    return f"Difference from {first} on the same matrices, with 95% intervals"


def _with_margin(estimate: Row | None) -> str:
    if estimate is None:
        return ""
    margin = "" if estimate["margin"] is None else f" ± {estimate['margin']:.3f}"
    return f"{round(estimate['mean'], 3) + 0.0:+.3f}{margin}"
