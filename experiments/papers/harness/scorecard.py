"""The scorecard of one invocation, as JSON and as Markdown, in a folder of its own."""

import json
import platform
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from experiments.recording.folder import chown_to_sudo_user
from experiments.sweep.launch import cores

FORMAT = 1
HEADINGS = ("experiment", "claim", "paper", "ours", "tolerance", "how", "fidelity", "verdict")

Card = dict[str, Any]


def new_card(command: str, quick: bool) -> Card:
    """Start a scorecard that records the command, the time and the machine, but no results yet."""
    return {
        "format": FORMAT,
        "command": command,
        "mode": "quick" if quick else "full",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "complete": False,
        "machine": {
            "processor": _processor(),
            "cpus": cores(),
            "platform": platform.platform(),
            "python": platform.python_version(),
            "swanbed": metadata.version("swanbed"),
        },
        "experiments": [],
    }


def write(card: Card, folder: Path) -> None:
    """Write `scorecard.json` and `scorecard.md` into `folder`, replacing each atomically."""
    texts = {"json": json.dumps(card, indent=2, allow_nan=False), "md": "\n".join(_markdown(card))}
    try:
        for suffix, text in texts.items():
            draft = folder / f"scorecard.{suffix}.new"
            draft.write_text(text + "\n", "utf-8", "backslashreplace")
            draft.replace(draft.with_suffix(""))
    finally:
        chown_to_sudo_user(list(folder.rglob("*")))


def how(card: Card, experiment: dict[str, Any]) -> str:
    """Return an experiment's mode, with the clock if it was emulated on the virtual one."""
    virtual = experiment["mode"] == "emulated" and card.get("clock") == "virtual"
    return f"{experiment['mode']}{' on the virtual clock' * virtual}"


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.machine()


def _markdown(card: Card) -> Iterator[str]:
    machine = card["machine"]
    yield "# Scorecard\n"
    yield f"`{card['command']}`, in {card['mode']} mode, started {card['started']}."
    yield (
        f"{machine['processor']}, {machine['cpus']} CPUs; {machine['platform']}; "
        f"Python {machine['python']}; swanbed {machine['swanbed']}.\n"
    )
    if card.get("scheduler"):
        yield "That is the client. The grids ran on the machines of a Dask cluster.\n"
    if not card["complete"]:
        yield "**Unfinished:** not every experiment that was asked for has run.\n"
    yield _line(HEADINGS)
    yield _line(["---"] * len(HEADINGS))
    for experiment in card["experiments"]:
        ways = (how(card, experiment), experiment["fidelity"] or "n/a")
        for row in experiment["rows"]:
            figures = (row[key] for key in ("claim", "paper", "ours", "tolerance"))
            yield _line([f"`{experiment['name']}`", *figures, *ways, row["verdict"]])
    yield "\nOurs is the mean over n repeats, with their range.\n"
    for experiment in card["experiments"]:
        notes = [experiment["inputs"]]
        used = [run for run in experiment["runs"] if run["used"]]
        if scales := sorted({run["scale"] for run in used}):
            notes.append(f"Scale {', '.join(f'{scale:g}' for scale in scales)}.")
        if again := sum("degraded_at_scale" in run for run in used):
            notes.append(f"Runs that were degraded and tried again at a lower scale: {again}.")
        notes += [f"**Degraded:** {problem}." for run in used for problem in run["problems"]]
        if experiment["error"] is not None:
            notes.append(f"**Failed:** {experiment['error']}")
        yield f"- `{experiment['name']}`: {' '.join(' '.join(notes).split())}"


def _line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
