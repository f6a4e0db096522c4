"""A run with all its figures, even if it was killed before it could sum itself up."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from experiments.analysis import metrics
from experiments.loader.writer import as_played
from experiments.results import Results, damaged

UNFINISHED = "the run was killed, or is still going"
SAMPLES = ("raw/senders.csv", "links.csv")


def read_run(folder: Path) -> Results:
    """Read a run, computing any figures that its summary lacks. The folder is not changed."""
    results = Results(folder)
    summary = results.summary
    with sound(folder):
        if not summary["flows"]:
            if summary.get("live"):
                results.scenario = as_played(results.scenario, results.log)
                summary["scenario"] = results.scenario.model_dump(mode="json", by_alias=True)
            results.add(metrics.figures(results, _problem(results)))
        if len(summary["flows"]) != len(results.scenario.traffic):
            raise damaged(folder / "summary.json", "its flows are not those of its scenario")
        for name in SAMPLES if is_complete(results) else ():
            if not (folder / name).is_file():
                raise damaged(folder, f"it has no {name}")
    return results


def _problem(results: Results) -> str | None:
    """Return why a run whose summary has no figures ended early, or None if it did not."""
    if not results.summary.get("abridged"):
        return UNFINISHED
    return None if is_complete(results) else results.summary["fidelity"]["checks"][0]["detail"]


def is_complete(results: Results) -> bool:
    """Return whether the run reached its end, whatever its other fidelity checks say."""
    checks = results.summary["fidelity"]["checks"]
    return all(check["passed"] for check in checks if check["name"] == "complete")


@contextmanager
def sound(folder: Path) -> Iterator[None]:
    """Turn the errors that a missing or mistyped field causes into one that calls it damaged."""
    try:
        yield
    except KeyError as error:
        raise damaged(folder, f"{error} is missing from its files") from error
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise damaged(folder, str(error).partition("\n")[0]) from error
