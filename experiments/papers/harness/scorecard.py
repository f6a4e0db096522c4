"""The scorecard of one invocation, as JSON, Markdown and HTML, in a folder of its own."""

import base64
import io
import json
import platform
import re
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from importlib import metadata
from pathlib import Path

from PIL import Image

from experiments import source
from experiments.batch.runner import cores
from experiments.papers.harness import claims, phrases
from experiments.papers.harness.phrases import Card, Entry
from experiments.recording.folder import chown_to_sudo_user
from experiments.report.page import render
from topos.overwriting import replacing

FORMAT = 1
COLOURS = 64
UNFINISHED = "not every experiment that was asked for has run."


def new_card(command: str, quick: bool, seed: int) -> Card:
    """Start a scorecard that records the command, the time and the machine, but no results yet."""
    return {
        "format": FORMAT,
        "method": source.digest(),
        "commit": _commit(),
        "command": command,
        "seed": seed,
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
        "md": "\n\n".join(_markdown(card)),
        "html": _html(card, folder),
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


def _commit() -> str | None:
    """The clone's commit, ending in "-dirty" if it has been edited. None if there is no clone."""
    root = Path(source.__file__).parents[1]
    describe = ["git", f"--git-dir={root / '.git'}", "describe", "--always", "--dirty"]
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(describe, cwd=root, capture_output=True, text=True, timeout=10)
        return done.stdout.strip() or None
    return None


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.machine()


def _html(card: Card, folder: Path) -> str:
    """Return the page, with its pictures inside it. They come from the experiments' folders."""

    def picture(entry: Entry, name: str) -> str | None:
        file = folder / entry["name"] / f"{name}.png"
        stale = name == "plot" and entry["error"] is not None
        return _embedded(file, file.stat().st_mtime_ns) if file.is_file() and not stale else None

    words = {"say": phrases, "claims": claims, "unfinished": UNFINISHED}
    return render("scorecard.html", card=card, picture=picture, **words)


@lru_cache(maxsize=256)  # the page is written again after each experiment
def _embedded(file: Path, _modified: int) -> str | None:
    """Return a picture as a data URL, in few colours, which makes it a third of the size."""
    try:
        with Image.open(file) as image:
            image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(
                small := io.BytesIO(), "PNG", optimize=True
            )
    except OSError:  # a kill cut the file short, and it is about to be drawn again
        return None
    return f"data:image/png;base64,{base64.b64encode(small.getvalue()).decode()}"


def _markdown(card: Card) -> Iterator[str]:
    """Yield the blocks of the page's text, without its pictures."""
    papers = phrases.by_paper(card)
    yield "# Scorecard"
    yield f"`{card['command']}`"
    yield phrases.origin(card)
    if not card["complete"]:
        yield f"**Unfinished:** {UNFINISHED}"
    counts = [[paper, *map(str, claims.tally(entries))] for paper, entries in papers.items()]
    yield _table(("paper", *claims.OUTCOMES), counts)
    yield phrases.KEY
    for paper, entries in papers.items():
        yield f"## {paper}"
        for entry in entries:
            yield from _experiment(card, entry)


def _experiment(card: Card, entry: Entry) -> Iterator[str]:
    yield f"### {entry['name']}"
    yield _text(entry["claim"] or entry["shows"])
    rows = [[str(n), *phrases.cells(row)] for n, row in enumerate(entry["rows"], 1)]
    yield _table(("", *phrases.HEADINGS), rows)
    if notes := [*phrases.troubles(entry), *phrases.reasons(entry)]:
        yield "\n".join(f"- **{heading}:** {_text(text)}" for heading, text in notes)
    twin = entry["name"].removesuffix("-trace")
    repeated = any(each["name"] == twin and each is not entry for each in card["experiments"])
    yield _text(f"{phrases.conditions(card, entry)} {'' if repeated else entry['inputs']}")


def _text(text: str) -> str:
    return " ".join(text.split()).replace("<", "&lt;")


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = (headings, ["---"] * len(headings), *rows)
    return "\n".join(
        "| " + " | ".join(_text(cell).replace("|", r"\|") for cell in line) + " |" for line in lines
    )
