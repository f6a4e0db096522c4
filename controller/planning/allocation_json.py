"""The installed allocation as JSON, for the journal and the REST interface."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from controller.configuration import Configuration
from controller.ipc.protocol import Claim, Demand, to_json_rate
from controller.planning.demands import aggregate
from controller.planning.planner import Update
from topos.model import Demands, Flow


def allocation_json(
    demands: Mapping[Claim, Demand], configuration: Configuration, rates: Mapping[Flow, float]
) -> dict[str, Any]:
    return installed_json(aggregate(demands.values()), configuration, rates)


def installed_json(
    demands: Demands, configuration: Configuration, rates: Mapping[Flow, float]
) -> dict[str, Any]:
    """`flows` has the shape that `solve --json` prints, with each tunnel's label and slots."""
    flows = []
    for flow, demand in demands.items():
        slots, rate = configuration.slots.get(flow, ()), rates.get(flow, 0.0)
        tunnels = [
            {
                "path": path,
                "rate_mbps": to_json_rate(rate * count / len(slots)),
                "label": configuration.labels[path],
                "slots": [slot for slot, held in enumerate(slots) if held == path],
            }
            for path, count in Counter(slots).items()
        ]
        totals = {"demand_mbps": to_json_rate(demand), "rate_mbps": to_json_rate(rate)}
        flows.append({**flow.to_json(), **totals, "tunnels": tunnels})
    return {
        "flows": flows,
        "routes": list(configuration.routes.values()),
        "installed": [path for paths in configuration.installed().values() for path in paths],
    }


def warnings_of(update: Update) -> list[str]:
    warnings = list(update.warnings)
    if update.lowered:
        flows = "1 flow is" if len(update.lowered) == 1 else f"{len(update.lowered)} flows are"
        warnings.append(f"no congestion-free plan exists at these rates: {flows} lowered meanwhile")
    if not update.safe:
        warnings.append("interactive traffic, which is not limited, may overload a link meanwhile")
    return warnings
