"""Whether a scenario can be emulated. Any system can tell, not only Linux."""

from pathlib import Path

from controller.fabric import Fabric
from controller.planning.planner import check_rule_limit
from experiments.recording import folder as folders
from experiments.scenario import Scenario
from experiments.scenario.traffic import count_changes
from testbed.traffic.streams import MAX_SENDERS_AT_A_SITE, lay_out
from testbed.virtual import cost
from topos.errors import InputError
from topos.model import Topology

MOST_CHANGES = 20_000


def check_size(topology: Topology, entries: int) -> None:
    """Refuse a network that is too large to emulate, or to have so many traffic entries."""
    if entries > len(Fabric(topology).number) * MAX_SENDERS_AT_A_SITE:
        raise InputError(
            f"this is {entries:,} traffic entries, and at most {MAX_SENDERS_AT_A_SITE} from each "
            "site can be emulated; keep fewer `pairs`, or use --simulate"
        )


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
    if scenario.emulation.is_virtual:
        check_virtual(scenario)
    folders.check_free(out)


def check_real_clock(scenario: Scenario, what: str) -> None:
    """Refuse a scenario on the virtual clock, for `what` is used by a person as the run goes."""
    if scenario.emulation.is_virtual:
        raise InputError(
            f"{what} needs the real clock, because the virtual one does not wait for you. "
            "Give --clock real, which needs root"
        )


def check_virtual(scenario: Scenario) -> None:
    """Refuse what only the real clock can do."""
    if scenario.emulation.datapath == "userspace":
        raise InputError(
            "the virtual clock has only the kernel datapath: set emulation.datapath to auto"
        )
    if (scale := scenario.emulation.scale) and scale > cost.highest_scale(scenario.topology):
        raise InputError(
            f"at scale {scale:g} a link is faster than {cost.FASTEST_LINK_MBPS / 1000:g} Gbit/s, "
            "which is the most that Open vSwitch can shape. Give a lower scale, or none"
        )
