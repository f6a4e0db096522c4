"""Give an emulation a second chance, if the machine fell behind in the first."""

from collections.abc import Callable
from pathlib import Path

from experiments.analysis.metrics import fell_behind, scaled_tcp
from experiments.results import Results
from experiments.scenario import Scenario


def attempts(
    scenario: Scenario, out: Path, play: Callable[[Scenario, Path], Results]
) -> list[Results]:
    """Play a scenario and, if the machine fell behind, once more at the scale that it suggests."""
    summary = (first := play(scenario, out)).summary
    if summary.get("clock") == "virtual" or not fell_behind(summary["fidelity"]):
        return [first]
    if not (summary.get("lowered") and scaled_tcp(first)):  # our scale would pass as the user's
        scale = summary["fidelity"].get("try_scale", summary["scale"])
        scenario = scenario.with_emulation(scale=scale)
    return [first, play(scenario, out.with_name(f"{out.name}-again"))]
