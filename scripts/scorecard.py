"""Publish a scorecard: `.venv/bin/python scripts/scorecard.py ALL [AGAIN ...]`.

ALL is the folder of a `reproduce --all`. The experiments in each later folder replace those of the
same name, and the page names every command and its commit.
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from experiments.papers.harness import scorecard

PAGE = Path(__file__).resolve().parents[1] / "docs/scorecard-plots.html"


def publish(folders: list[Path], page: Path) -> None:
    """Write one page of the folders' scorecards, which must be whole and from clean commits."""
    cards = [json.loads((folder / "scorecard.json").read_bytes()) for folder in folders]
    entries, homes = {}, {}
    for folder, card in zip(folders, cards, strict=True):
        if not card["complete"] or not card["commit"] or card["commit"].endswith("-dirty"):
            sys.exit(f"{folder} is unfinished, or was not made from a commit with no edits")
        for entry in card["experiments"]:
            entries[entry["name"]], homes[entry["name"]] = entry, folder
    with TemporaryDirectory() as joined:
        for name, folder in homes.items():
            Path(joined, name).symlink_to((folder / name).resolve())
        card = cards[0] | {"experiments": [*entries.values()], "again": cards[1:]}
        scorecard.write(card, Path(joined))
        shutil.copyfile(Path(joined, "scorecard.html"), page)


if __name__ == "__main__":
    publish([Path(name) for name in sys.argv[1:] or sys.exit(__doc__)], PAGE)
