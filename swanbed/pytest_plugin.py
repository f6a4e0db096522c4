"""The `swanbed` fixture. Every pytest session imports this, so the rest is imported late."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from experiments.results import Results
    from experiments.scenario import Scenario


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the flags that set the `swanbed` fixture's defaults."""
    group = parser.getgroup("swanbed")
    group.addoption("--swanbed-simulate", action="store_true", help="Simulate the scenarios.")
    group.addoption("--swanbed-allow-degraded", action="store_true", help="Judge degraded runs.")
    group.addoption(
        "--swanbed-clock",
        choices=("auto", "real", "virtual"),
        help="virtual needs no root or idle machine.",
    )


@pytest.fixture
def swanbed(
    pytestconfig: pytest.Config, tmp_path_factory: pytest.TempPathFactory
) -> Callable[..., "Results"]:
    """Runs a scenario and returns its results. A miss or a degraded run fails the test."""

    def run(
        scenario: "str | Path | Scenario",
        settings: Mapping[str, object] | None = None,
        *,
        simulate: bool = pytestconfig.getoption("swanbed_simulate"),
        allow_degraded: bool = pytestconfig.getoption("swanbed_allow_degraded"),
        clock: str | None = None,
        allow_code: bool = False,
    ) -> "Results":
        from swanbed import api  # first, since it names a user's file that hides a package
        from swanbed.display.expectations import degradation, failure_reason

        if clock is None and not simulate:
            clock = pytestconfig.getoption("swanbed_clock")
        assignments = [
            f"{key}={json.dumps(value, default=str, ensure_ascii=False)}"
            for key, value in (settings or {}).items()
        ]
        loaded = api.playable(scenario, assignments, simulate, None, clock, allow_code)
        loaded = loaded.model_copy(update={"allow_degraded": allow_degraded})
        folder = tmp_path_factory.mktemp("swanbed")
        results = api.run(loaded, folder, simulate=simulate, allow_code=allow_code)
        problem = failure_reason(results.summary, "allow_degraded=True")
        # With no `expect`, the test's own assertions are about to trust these numbers.
        if not (problem or allow_degraded) and results.summary["fidelity"]["verdict"] != "valid":
            problem = f"the run was degraded ({degradation(results.summary)})"
        if problem:
            pytest.fail(f"{loaded.name}: {problem}\nThe run is in {results.folder}", pytrace=False)
        return results

    return run
