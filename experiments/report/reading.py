"""A run with all its figures, even if it was killed before it could sum itself up."""

from pathlib import Path

from controller.ipc.records import FlowName
from experiments.analysis import metrics
from experiments.loader.writer import as_played
from experiments.results import Results, damaged, reporting_damage
from experiments.summary import FlowFigures

KILLED = "the run was killed, or is still going"
SAMPLES = ("raw/senders.csv", "links.csv", "events.jsonl")
FLOW_FIGURES = FlowFigures.__required_keys__ - FlowName.__required_keys__


def read_run(folder: Path) -> Results:
    """Read a run, computing any figures that its summary lacks. The folder is not changed."""
    results = Results(folder)
    summary = results.summary
    with reporting_damage(folder):
        problem = metrics.failed_checks(summary["fidelity"]).get(metrics.COMPLETE)
        if not summary["flows"]:
            if summary.get("live"):
                results.scenario = as_played(results.scenario, results.log)
                summary["scenario"] = results.scenario.model_dump(mode="json", by_alias=True)
            problem = problem if summary.get("abridged") else KILLED
            results.add(metrics.figures(results, problem))
        if len(summary["flows"]) != len(results.scenario.traffic):
            raise damaged(folder / "summary.json", "its flows are not those of its scenario")
        if problem is None:
            require_samples(folder)
        if any(FLOW_FIGURES - flow.keys() for flow in summary["flows"]):
            both = zip(metrics.flows(results), summary["flows"], strict=True)
            summary["flows"] = [computed | stored for computed, stored in both]
    return results


def require_samples(folder: Path) -> None:
    """Raise if a file is missing whose absence would read as zeros."""
    for name in SAMPLES:
        if not (folder / name).is_file():
            raise damaged(folder, f"it has no {name}")
