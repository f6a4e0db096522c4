"""What the control policy is told, and the actions with which it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.configuration import Configuration
from controller.fabric import Wire
from controller.ipc.protocol import Claim, Demand, LinkNews, to_json_rate
from controller.ipc.records import AllocationRecord, FlowRecord, Record, TunnelRecord, name_of
from controller.settings import Control
from controller.te.model import Split, slot_numbers
from topos.model import Demands, Flow


@dataclass(frozen=True)
class Needs:
    """What the services ask for, added up by flow."""

    demands: Demands
    pinned: Mapping[Flow, Split] = field(default_factory=dict)
    expected: Demands = field(default_factory=dict)
    """The demands without their safety margins, where those are known (SWAN §4.2)."""
    claims: Mapping[Claim, Demand] = field(default_factory=dict)
    """Each service's own demand. The policy only hands these back, with a `SetRates`."""


class Situation(NamedTuple):
    """All that the controller knows at one moment."""

    control: Control
    needs: Needs
    down: frozenset[Wire] = frozenset()
    period: int = 0  # how many controller periods have ended since time 0; -1 before time 0
    urgent: int = 0  # how many urgent requests there have been
    links: LinkNews = LinkNews()


class Install(NamedTuple):
    """Bring every switch to this configuration, and ask again once they have answered."""

    configuration: Configuration


class FailOver(NamedTuple):
    """Tell the switches which links are down. They keep this configuration."""

    configuration: Configuration


class SetRates(NamedTuple):
    """Tell the hosts their rates. With `ceiling`, an update begins, and no service may speed up."""

    rates: Mapping[Flow, float]
    needs: Needs
    ceiling: Mapping[Flow, float] | None = None  # the rates once the update is done


class Log(NamedTuple):
    """Write a record. One that shows the allocation is costly, and is built only if asked for."""

    head: Record
    allocation: tuple[Demands, Configuration, Mapping[Flow, float]] | None = None

    def record(self) -> Record:
        """The whole record, ready for JSON."""
        return {**self.head, **installed_json(*self.allocation)} if self.allocation else self.head


class Wait(NamedTuple):
    """Ask again at this time, or as soon as the situation changes."""

    until_s: float
    idle: bool = False  # True: no update is under way


class Listen(NamedTuple):
    """Let the switches' reports come in until this time, and send them nothing meanwhile."""

    until_s: float


Action = Install | FailOver | SetRates | Log | Wait | Listen


def installed_json(
    demands: Demands, configuration: Configuration, rates: Mapping[Flow, float]
) -> AllocationRecord:
    """What is installed, as JSON. `flows` is as `solve --json` prints, with labels and slots."""
    flows: list[FlowRecord] = []
    for flow, demand in demands.items():
        slots, rate = configuration.slots.get(flow, ()), rates.get(flow, 0.0)
        tunnels: list[TunnelRecord] = [
            {
                "path": path,
                "rate_mbps": to_json_rate(rate * len(own) / len(slots)),
                "label": configuration.labels[path],
                "slots": own,
            }
            for path, own in slot_numbers(slots).items()
        ]
        mbps = to_json_rate(demand), to_json_rate(rate)
        flows.append(
            {**name_of(flow), "demand_mbps": mbps[0], "rate_mbps": mbps[1], "tunnels": tunnels}
        )
    return {
        "flows": flows,
        "routes": list(configuration.routes.values()),
        "installed": [path for paths in configuration.tunnels_by_pair.values() for path in paths],
    }
