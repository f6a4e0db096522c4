"""Whether a scenario can be emulated. Any system can tell, not only Linux."""

from pathlib import Path

from controller.fabric import Fabric
from controller.planning.planner import check_rule_limit
from experiments.recording import folder as folders
from experiments.scenario import Scenario, count_changes
from testbed.traffic.streams import lay_out
from topos.errors import InputError

MOST_CHANGES = 20_000


def check_runnable(scenario: Scenario, out: Path | None) -> None:
    """Refuse what cannot be emulated or stored, before anything starts."""
    lay_out(Fabric(scenario.topology), scenario.traffic, scenario.control.slots)
    if (changes := count_changes(scenario.traffic, scenario.duration_s)) > MOST_CHANGES:
        raise InputError(
            f"demand changes {changes:,.0f} times, and at most {MOST_CHANGES:,} can be emulated; "
            "give longer periods or a shorter duration, or use --simulate"
        )
    flows = list(dict.fromkeys(entry.flow for entry in scenario.traffic))
    check_rule_limit(scenario.topology, scenario.control, flows, scenario.pinned())
    folders.check_free(out)
