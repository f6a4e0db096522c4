"""An evaluation's summary as rows with headings, for a terminal, a notebook and the report."""

import math

from experiments.batch.job import Row
from experiments.evaluation.tally import AVAILABLE_PERCENT, MET, PAIRED
from topos.text import counted

LABELS = {
    "demand_met_percent": "demand met (%)",
    "max_utilisation": "utilisation",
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
REACTIONS = {
    "none": "nothing moves",
    "rescale": "each flow's broken tunnels give their traffic to its others",
    "kuijia": "each flow's broken tunnels give their traffic to its others, at a lower priority",
    "resplit": "each scheme solves again on the tunnels that survive",
    "reallocate": "each scheme finds tunnels and solves again",
}


def title(summary: Row) -> str:
    """What was evaluated, in a line."""
    text = f"{summary['network']}: {summary['cases']:,} simulated cases"
    return f"{text}, with the reaction {summary['reaction']}" if summary["states"] > 1 else text


def method(summary: Row) -> list[str]:
    """What was compared on what, as sentences. An earlier release's folder tells less."""
    network, count = f"The network is {summary['network']}", summary["matrices"]
    if links := summary["links"]:
        network += f", with {counted(summary['sites'], 'site')} and {counted(links, 'link')}"
    if assumed := summary["assumed_capacities"]:
        network += f". The capacities of {'all' if assumed >= links else assumed} links are assumed"
    demands = f"The demands are {count:,} {'matrices' if count > 1 else 'matrix'}"
    if model := summary["model"]:
        demands += (
            f" drawn at random from the {model['name']} model with seed {summary['seed']}, and not "
            f"measured. At load 1, their best routing fills the busiest link to "
            f"{model['utilisation']:.0%}"
        )
    elif (first := summary["first_matrix"]) is not None:
        demands += (
            f" of the series that was given, from number {first}. The seed is {summary['seed']}"
        )
    kind, _, past = summary["sees"].partition(":")
    told = f"the {kind} of the {past} matrices before" if past else "the actual matrix"
    told = "the matrix before" if past == "1" else told
    splits = "exact splits on its own tunnels"
    if summary["as_installed"]:
        splits = "splits as switches hold them, in slots and with backup tunnels"
    said = [
        f"{network}.",
        f"{demands}.",
        f"Each scheme is told {told}, and is scored by its {splits}.",
    ]
    if failures := summary["states"] - 1:
        said.append(
            f"Each matrix is tried on the intact network and under {counted(failures, 'failure')}. "
            f"After a failure, {REACTIONS[summary['reaction']]}."
        )
    if (which := summary["optimum"]) == "none" or (which == "intact" and failures):
        cases = "no case" if which == "none" else "the intact network only"
        said.append(f"The optimum was computed for {cases}; --optimum all gives it for every case.")
    return said


def coverage(summary: Row) -> str:
    """What availability means here, and how much probability the cases leave out."""
    covered = summary["probability_covered"]
    return (
        "The rank is by demand met, and where that is the same, by utilisation. = marks schemes "
        "that these matrices cannot tell apart. "
        f"Availability is the probability that {AVAILABLE_PERCENT}% of the demand is met. The "
        f"cases cover {100 * covered:.6g}% of the probability, and the rest counts as unavailable."
    )


def means(summary: Row) -> list[Row]:
    """A row for each scheme and load, with the means over matrices and failures, best first."""
    ranked = sorted(
        summary["schemes"], key=lambda row: (row["load"], row["rank"] or math.inf, -(row[MET] or 0))
    )
    return [
        {
            "scheme": row["scheme"],
            "load": row["load"],
            "rank": f"{row['rank'] or ''}{'=' if row['tied'] else ''}",
            "availability (%)": f"{100 * row['availability']:.4f}",
            **{label: row[name] for name, label in LABELS.items()},
            "rules": row["rules"],
            "failed": row["failed"],
        }
        for row in ranked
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
