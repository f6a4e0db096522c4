"""The scorecard of one invocation, as JSON, Markdown and HTML, in a folder of its own."""

import json
import platform
import re
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from experiments import source
from experiments.batch.runner import cores
from experiments.papers.harness import page
from experiments.papers.harness.phrases import Card
from experiments.recording.folder import chown_to_sudo_user
from topos.overwriting import replacing

FORMAT = 1


def new_card(command: str, quick: bool) -> Card:
    """Start a scorecard that records the command, the time and the machine, but no results yet."""
    return {
        "format": FORMAT,
        "method": source.digest(),
        "command": command,
        "mode": "quick" if quick else "full",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": 0.0,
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
    """Write `scorecard.json`, `.md` and `.html` into `folder`, replacing each atomically."""
    texts = {
        "json": json.dumps(card, indent=2, allow_nan=False),
        "md": page.markdown(card),
        "html": page.html(card, folder),
    }
    try:
        for suffix, text in texts.items():
            with replacing(folder / f"scorecard.{suffix}") as draft:
                draft.write_text(text + "\n", "utf-8", "backslashreplace")
    finally:
        chown_to_sudo_user(list(folder.rglob("*")))


def stored(folder: Path) -> Card | None:
    """Return the scorecard that an earlier start left in `folder`, if it can be read."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / "scorecard.json").read_bytes()))
    return None


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.machine()
