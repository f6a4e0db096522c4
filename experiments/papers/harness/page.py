"""The scorecard as one HTML page, with its pictures inside it, and as Markdown."""

import base64
import io
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from PIL import Image

from experiments.papers.harness import phrases
from experiments.papers.harness.phrases import Card, Entry
from experiments.report.page import render

COLOURS = 64
UNFINISHED = "not every experiment that was asked for has run."


def html(card: Card, folder: Path) -> str:
    """Return the page. The pictures are those in each experiment's part of `folder`."""

    def picture(entry: Entry, name: str) -> str | None:
        file = folder / entry["name"] / f"{name}.png"
        stale = name == "plot" and entry["error"] is not None
        return _embedded(file, file.stat().st_mtime_ns) if file.is_file() and not stale else None

    return render("scorecard.html", card=card, say=phrases, picture=picture, unfinished=UNFINISHED)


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


def markdown(card: Card) -> str:
    """Return the page's text, without its pictures."""
    return "\n\n".join(_blocks(card))


def _blocks(card: Card) -> Iterator[str]:
    papers = phrases.by_paper(card)
    yield "# Scorecard"
    yield f"`{card['command']}`"
    yield phrases.origin(card)
    if not card["complete"]:
        yield f"**Unfinished:** {UNFINISHED}"
    counts = [[paper, *map(str, phrases.tally(entries))] for paper, entries in papers.items()]
    yield _table(("paper", *phrases.TALLIED), counts)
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
