"""The installed allocation as JSON, for the journal and the REST interface."""

from collections.abc import Mapping

from controller.configuration import Configuration
from controller.ipc.protocol import to_json_rate
from controller.ipc.records import AllocationRecord, FlowRecord, TunnelRecord, name_of
from controller.planning.planner import Update
from controller.te.splits.counts import slot_numbers
from topos.model import Demands, Flow


def installed_json(
    demands: Demands, configuration: Configuration, rates: Mapping[Flow, float]
) -> AllocationRecord:
    """`flows` has the shape that `solve --json` prints, with each tunnel's label and slots."""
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
        "installed": [path for paths in configuration.installed().values() for path in paths],
    }


def warnings_of(update: Update) -> list[str]:
    """What a user should know about an update, as sentences."""
    warnings = list(update.warnings)
    if update.lowered:
        flows = "1 flow is" if len(update.lowered) == 1 else f"{len(update.lowered)} flows are"
        warnings.append(f"to keep this update free of congestion, {flows} lowered until it is done")
    if not update.safe:
        warnings.append("interactive traffic, which is not limited, may overload a link meanwhile")
    return warnings
