"""How long each finite transfer took, and how each of the user's commands ended."""

import math

from experiments.results import Results
from experiments.summary import CommandFigures


def completions_s(results: Results) -> dict[int, float | None]:
    """Return by entry the seconds from a transfer's start until its last byte arrived.

    A transfer that had not finished when the run ended has None.
    """
    scenario, ends_s = results.scenario, results.finished_s
    return {
        index: round(ends_s[index] - scenario.start_s(index), 4) if index in ends_s else None
        for index, entry in enumerate(scenario.traffic)
        if entry.transfer_bytes
    }


def commands(results: Results) -> list[CommandFigures]:
    """Return a row for each command of the scenario that was started."""
    ends = {record["command"]: record for record in results.records("command_ended", -math.inf)}
    rows: list[CommandFigures] = []
    for start in results.records("command_started", -math.inf):
        command, end = results.scenario.commands[start["command"]], ends.get(start["command"])
        rows.append(
            {
                "site": command.site,
                "run": list(command.run),
                "started_s": start["time_s"],
                "lasted_s": round(end["time_s"] - start["time_s"], 3) if end else None,
                "ended_by": end["ended_by"] if end else "run",
                "status": end["status"] if end else None,
                "output": start["output"],
                "entries": list(command.entries),
            }
        )
    return rows
