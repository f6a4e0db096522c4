"""The papers' experiments and their scorecard in the terminal."""

from pathlib import Path

from experiments.output import print_json, stdout, table
from experiments.papers.harness import phrases
from experiments.papers.harness.phrases import Card
from experiments.papers.table import EXPERIMENTS, experiment_of


def list_experiments(as_json: bool) -> None:
    """Print each paper experiment's name, how it is run, and what it shows."""
    rows = [(name, (each := experiment_of(name)).mode, each.shows) for name in EXPERIMENTS]
    if as_json:
        print_json([{"name": name, "mode": mode, "shows": shows} for name, mode, shows in rows])
    else:
        stdout().print(table("Experiments", ("name", "how", "shows"), (), rows))


def show(card: Card, folder: Path) -> None:
    """Print each experiment's rows, and where the files are."""
    for each in card["experiments"]:
        failed = None if each["error"] is None else "failed"
        notes = ", ".join(
            filter(None, (phrases.how(each["mode"], card["clock"]), each["fidelity"], failed))
        )
        rows = [[str(n), *phrases.cells(row)] for n, row in enumerate(each["rows"], 1)]
        stdout().print("", table(f"{each['name']} ({notes})", ("", *phrases.HEADINGS), (), rows))
        for which, reason in phrases.reasons(each):
            stdout().print(f"{which}: {reason}", markup=False)
    if card["cells"]["skipped"]:
        stdout().print("\n{ran} jobs run now, {skipped} kept from before.".format(**card["cells"]))
    stdout().print(f"\nScorecard, data and plots: {folder}", soft_wrap=True)
    stdout().print(f"The page to open: {folder / 'scorecard.html'}", soft_wrap=True)
