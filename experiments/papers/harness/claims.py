"""Count a paper's claims. Each counts once, however many rows, networks or traces test it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

OUTCOMES = ("holds", "holds only in some cases", "does not hold", "inconclusive")

_FIRST = {
    "kuijia-table2 kuijia kept": (
        "kuijia-table3 kuijia kept",
        "kuijia-fig10 kuijia",
    ),
    "kuijia-fig8 paper saving": ("kuijia-fig8 paper saving size",),
    "kuijia-fig11 kuijia": ("kuijia-fig11 kuijia worst",),
    "kuijia-fig12 kuijia room": ("kuijia-fig13 kuijia room",),
    "kuijia-fig14 kuijia low-priority directly affected": ("kuijia-fig16 kuijia low aboriginal",),
    "kuijia-fig14 kuijia high-priority victims": ("kuijia-fig16 high",),
    "kuijia-fig4 gap": ("kuijia-fig4 ratio",),
    "kuijia-table4 kuijia fast": ("kuijia-table4 kuijia",),
    "kuijia-table4 rescale fast if full": ("kuijia-table4 rescale",),
    "swan-fig18 seldom": ("swan-fig18 throughput_100",),
    "ted-fig8 unthrottled": ("ted-packets overload",),
    "ted-fig11 smore": ("ted-fig11 again",),
}
SAME_AS = {other: first for first, others in _FIRST.items() for other in others}
"""Rows that test a claim that another has made, each as its experiment and its `topic`."""


def tally(entries: Iterable[Mapping[str, Any]]) -> list[int]:
    """Count the experiments' claims under each of `OUTCOMES`."""
    verdicts = defaultdict(set)
    for entry in entries:
        for row in (row for row in entry["rows"] if row["kind"] != "illustration"):
            name = f"{entry['name'].removesuffix('-trace')} {row['topic']}"
            verdicts[SAME_AS.get(name, name)].add(row["verdict"])
    counts = Counter(map(_outcome, verdicts.values()))
    return [counts[outcome] for outcome in OUTCOMES]


def _outcome(verdicts: set[str]) -> str:
    if "differs" in verdicts:  # one case is enough to refute a claim
        return OUTCOMES[1] if "reproduced" in verdicts else OUTCOMES[2]
    return OUTCOMES[0] if verdicts == {"reproduced"} else OUTCOMES[3]
