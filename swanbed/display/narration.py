"""A record of a run's log in words. What the controller does is indented."""

import shlex

from controller.ipc.records import Record
from experiments.report.tables import ending
from experiments.scenario import Scenario
from experiments.scenario.events import logged_event
from topos.model import Flow, Pair

_FULL = 1.005  # which still rounds to 100%


def tell(scenario: Scenario, record: Record) -> str:
    """Return a line of text for a record of the log, or an empty string if it is not shown."""
    if "event" in record:
        return logged_event(record).describe(scenario)
    if sentence := _of_controller(scenario, record):
        return f"  {sentence}"
    match record["kind"]:
        case "finished":
            return f"The transfer {scenario.traffic[record['entries'][0]].flow} is complete."
        case "command_started":
            command = scenario.commands[record["command"]]
            return f"{command.site} runs {shlex.join(command.run)}"
        case "command_ended":
            command = scenario.commands[record["command"]]
            how = ending(record["ended_by"], record["status"])
            return f"{command.run[0]} at {command.site} {how}."
        case "waiting":
            return "The next act waits until you press Next."
    return ""


def _of_controller(scenario: Scenario, record: Record) -> str:
    match record["kind"]:
        case "link_state":
            state = "up" if record["up"] else "down"
            return f"The switches report that {_name(scenario, record['link'])} is {state}."
        case "failover" if record["links_down"]:
            return f"The controller confirms that traffic avoids {_failed(scenario, record)}."
        case "failover":
            return "Every link is up, so the switches no longer avoid any."
        case "update":
            took_ms = round(1000 * record.get("solve_s", 0))
            took = f" in {took_ms} ms" if took_ms else ""
            steps = {0: "No traffic has to move", 1: "Traffic moves in 1 step"}
            moves = steps.get(record["steps"], f"Traffic moves in {record['steps']} steps")
            return f"The controller has made a new allocation{took}. {moves}."
        case "step":
            return f"Step {record['step']} of {record['of']} is done. {_load(scenario, record)}"
        case "step_waiting":
            return f"Step {record['step']} of {record['of']} waits for you."
        case "allocation":
            return "The hosts now send at their new rates."
        case "update_stopped":
            reasons = "; ".join(f"{name}: {why}" for name, why in record["switches"].items())
            return f"The update waits in a safe state ({reasons})."
        case "rates_lowered":
            return "The controller waits for hosts to lower their rates."
        case "takeover":
            return f"A backup {record['role']} takes over."
        case "excess":
            return f"{record['service']} exceeds its allocation of {Flow.from_json(record)}."
        case "update_superseded":
            return "The network changed during the update, so the controller plans again."
    return ""


def _name(scenario: Scenario, link: Pair) -> str:
    return "–".join(sorted(link, key=scenario.topology.sites.index))


def _failed(scenario: Scenario, failover: Record) -> str:
    names = [_name(scenario, link) for link in failover["links"]]
    return f"the failed {'links' if names[1:] else 'link'} {', '.join(names)}"


def _load(scenario: Scenario, step: Record) -> str:
    """Say how full a link could get in a step, in the worst order of the switches."""
    peak, upper = step["peak"], step["peak_non_background"]
    if peak < _FULL:
        return "No link was at risk of overload."
    if upper < _FULL and peak < _FULL + scenario.control.eta:
        return (
            f"At worst it loaded a link to {peak:.0%}. That is by design: only background traffic "
            "waits, and the other classes fit."
        )
    if upper < _FULL:
        return f"At worst it loaded a link to {peak:.0%}, which harms only background traffic."
    if peak - upper < _FULL - 1:
        return f"At worst it loaded a link to {peak:.0%}, so packets may be lost."
    return (
        f"At worst it loaded a link to {peak:.0%}, and to {upper:.0%} without background traffic."
    )
