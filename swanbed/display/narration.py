"""A record of a run's log in words. What the controller does is indented."""

from controller.ipc.records import Record
from experiments.scenario import Scenario, logged_event
from topos.model import Flow


def tell(scenario: Scenario, record: Record) -> str:
    """Return a line of text for a record of the log, or an empty string if it is not shown."""
    if "event" in record:
        return scenario.describe(logged_event(record))
    match record["kind"]:
        case "link_state":
            state = "up" if record["up"] else "down"
            return f"  the switches report {'–'.join(record['link'])} {state}"
        case "failover" if down := record["links_down"]:
            links = "1 link" if down == 1 else f"{down} links"
            return f"  the controller has confirmed failover round {links}"
        case "failover":
            return "  every link is up, and the controller has ended failover"
        case "update":
            steps = "1 step" if record["steps"] == 1 else f"{record['steps']} steps"
            took = f" in {1000 * record['solve_s']:.0f} ms" if "solve_s" in record else ""
            return f"  allocated{took}; the update has {steps}"
        case "step":
            return (
                f"  step {record['step']} of {record['of']} confirmed; worst link at "
                f"{record['peak']:.0%}, {record['peak_non_background']:.0%} without background"
            )
        case "step_waiting":
            return f"  step {record['step']} of {record['of']} waits for you"
        case "allocation":
            return "  hosts send at their new rates"
        case "update_stopped":
            reasons = "; ".join(f"{name}: {why}" for name, why in record["switches"].items())
            return f"  the update waits in a safe state ({reasons})"
        case "rates_lowered":
            return "  waiting for hosts to lower their rates"
        case "takeover":
            return f"  a backup {record['role']} takes over"
        case "excess":
            return f"  {record['service']} exceeds its allocation of {Flow.from_json(record)}"
        case "update_superseded":
            return "  the network changed in mid-update; planning again"
    return ""
