"""A scorecard in words, which the terminal, the Markdown file and the page share."""

from typing import Any

from experiments.batch.job import Row
from experiments.papers.harness.model import CONFIDENCE

Card = dict[str, Any]
Entry = dict[str, Any]
"""One experiment of a card."""

PAPERS = {"swan": "SWAN", "kuijia": "Kuijia", "ted": "TED"}
HEADINGS = ("claim", "paper", "bounds", "ours", "control", "verdict")
VERDICTS = {
    ("effect", "reproduced"): "the effect is there",
    ("effect", "differs"): "the effect is not there",
    ("size", "reproduced"): "the size matches",
    ("size", "differs"): "the size differs",
}
KEY = (
    "A claim counts once, however many rows test it. It holds if all of them are reproduced. "
    "If one differs it does not hold, or only in some cases if another is reproduced. "
    "A row is an effect, such as one scheme beating another, or the size of a figure. "
    f"Ours is the mean of the repeats, with its {CONFIDENCE:.0%} confidence interval. "
    "The control is the same measure with the mechanism off, or with the baseline in its place. "
    "A row is reproduced if our interval is inside its bounds and the control's is outside them. "
    "It differs if ours is outside, and is otherwise inconclusive. An illustration is not judged."
)


def by_paper(card: Card) -> dict[str, list[Entry]]:
    """Group the experiments under their papers' names."""
    groups: dict[str, list[Entry]] = {}
    for entry in card["experiments"]:
        paper = PAPERS.get(entry["name"].partition("-")[0], "Others")
        groups.setdefault(paper, []).append(entry)
    return groups


def cells(row: Row) -> list[str]:
    """Return a row's texts under `HEADINGS`."""
    bounds = "" if row["tolerance"] == "none" else row["tolerance"]
    verdict = VERDICTS.get((row["kind"], row["verdict"])) or row["verdict"]
    return [row["claim"], row["paper"], bounds, row["estimate"], _control(row["control"]), verdict]


def _control(control: Row | None) -> str:
    if control is None:
        return ""
    outcome = "fails the claim" if control["fails"] else "does NOT fail the claim"
    return f"{control['what']}: {control['estimate']}, {outcome}"


def reasons(entry: Entry) -> list[tuple[str, str]]:
    """Return each reason that the experiment's rows give, after the rows that give it."""
    rows: dict[str, list[str]] = {}
    for number, row in enumerate(entry["rows"], 1):
        if row["reason"]:
            rows.setdefault(row["reason"], []).append(str(number))
    return [(f"{'Rows' if n[1:] else 'Row'} {', '.join(n)}", reason) for reason, n in rows.items()]


def how(mode: str, clock: str) -> str:
    """Return an experiment's mode, with the clock if it was emulated on the virtual one."""
    return "emulated on the virtual clock" if (mode, clock) == ("emulated", "virtual") else mode


def conditions(card: Card, entry: Entry) -> str:
    """Say how an experiment was run: its mode, repeats, scales, fidelity and traffic."""
    used = [run for run in entry["runs"] if run["used"]]
    repeats = max((len(row["values"]) for row in entry["rows"]), default=0)
    mode = how(entry["mode"], card["clock"]).capitalize()
    notes = [f"{mode}, {repeats} {'repeat' if repeats == 1 else 'repeats'}."]
    if used:
        scales = ", ".join(f"{scale:g}" for scale in sorted({run["scale"] for run in used}))
        valid = sum(run["fidelity"] == "valid" for run in used)
        notes.append(f"Scale {scales}; {valid} of {len(used)} runs valid.")
    if again := sum("degraded_at_scale" in run for run in used):
        notes.append(f"Runs that were degraded and tried again at a lower scale: {again}.")
    if entry["trace"]:
        notes.append(f"The traffic is the trace {entry['trace']}.")
    return " ".join(notes)


def troubles(entry: Entry) -> list[tuple[str, str]]:
    """Return what went wrong in an experiment, each as a heading and a sentence."""
    problems = (problem for run in entry["runs"] if run["used"] for problem in run["problems"])
    found = [("Degraded", f"{problem}.") for problem in dict.fromkeys(problems)]
    return found if entry["error"] is None else [*found, ("Failed", entry["error"])]


def origin(card: Card) -> str:
    """Say when and on what machine the scorecard was made, and how long that took."""
    machine = card["machine"]
    took = f" It took {card['seconds'] / 60:.0f} min." if card["seconds"] >= 60 else ""
    cluster = " That is the client: the work ran on a Dask cluster." if card["scheduler"] else ""
    commit = f" at commit {card['commit']}" if card["commit"] else ""
    return (
        f"In {card['mode']} mode, with seeds from {card['seed']}, started {card['started']}.{took} "
        f"{machine['processor']}, {machine['cpus']} CPUs; {machine['platform']}; "
        f"Python {machine['python']}; swanbed {machine['swanbed']}{commit}.{cluster}"
    )
