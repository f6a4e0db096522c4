"""How a report opens: each fault, and the flows that it hurt, in one run or in several."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from experiments.analysis.harm import Fate, Incident, incidents
from experiments.analysis.partition import name_some
from experiments.report import tables
from experiments.report.tables import ABSENT, Cells, Table
from experiments.results import Results
from topos.text import counted

MOST_FAULTS = 12
FIGURES = ("before", "after", "change", "outage")
TERMS = (
    "A flow is the traffic of one class from one site to another. It was hurt if its rate fell by "
    "over 5%, or if it had an outage: a time in which some of it had no way through. Before and "
    "after are the Mbit/s that it received, in the second half of the time since the event "
    "before, and of the time until the next."
)
Name = tuple[Cells, int]  # two entries may share a pair, a class and a protocol


def happened(runs: Sequence[Results], most: int) -> tuple[list[Table], str]:
    """Return a table for each fault, whose title sums it up, and a note to go below them all."""
    faults: dict[tuple[float, str], dict[int, Incident]] = defaultdict(dict)
    for number, run in enumerate(runs):
        for incident in incidents(run):
            faults[incident.at_s, incident.what][number] = incident
    shown = tables.largest(list(faults), MOST_FAULTS, lambda key: _worst(faults[key]))
    names = list(map(_names, runs))
    found = [_table(faults[key], names, most) for key in sorted(shown)]
    notes = (tables.rest(len(faults), MOST_FAULTS, "faults that did no more harm"), TERMS)
    return found, ". ".join(filter(None, notes)) if found else "No link, switch or process failed."


def _worst(by_run: dict[int, Incident]) -> tuple[float, float]:
    return max(fate.harm for incident in by_run.values() for fate in incident.fates)


def _names(run: Results) -> list[Name]:
    seen: Counter[Cells] = Counter()
    names = []
    for cells in map(tables.flow_name, run.summary["flows"]):
        seen[cells] += 1
        names.append((cells, seen[cells]))
    return names


def _table(by_run: dict[int, Incident], names: Sequence[list[Name]], most: int) -> Table:
    fates: dict[Name, dict[int, Fate]] = defaultdict(dict)
    for run, incident in by_run.items():
        for name, fate in zip(names[run], incident.fates, strict=True):
            fates[name][run] = fate
    harms = {name: max(fate.harm for fate in own.values()) for name, own in fates.items()}
    hurt = sorted((name for name in harms if any(harms[name])), key=harms.__getitem__, reverse=True)
    runs, rows = range(len(names)), []
    for name in hurt[:most]:
        columns = zip(*(_cells(fates[name].get(run)) for run in runs), strict=True)
        rows.append((*name[0], *(cell for column in columns for cell in column)))
    left = [" ".join(cells[:2]) for cells, _ in hurt[most:]]
    more = f"Also hurt, and no worse: {name_some(left, 10 * most)}" if left else ""
    first, words = next(iter(by_run.values())), ("pair", "class", "over")
    title = f"At {tables.moment(first.at_s)}, {first.what}."
    if len(names) == 1:
        return Table(f"{title} {_summed(first).capitalize()}.", words, FIGURES, rows, more)
    title += "".join(
        f" In run {run + 1} {_summed(by_run[run]) if run in by_run else 'it did not happen'}."
        for run in runs
    )
    return Table(title, words, [f"run {n + 1}" for n in runs] * len(FIGURES), rows, more, FIGURES)


def _summed(incident: Incident) -> str:
    hurt, cut = len(incident.hurt), sum(fate.fall == 1 for fate in incident.fates)
    told = f"it hurt {hurt or 'none'} of {counted(len(incident.fates), 'flow')}"
    return f"{told}, and cut off {cut}" if cut else told


def _cells(fate: Fate | None) -> Cells:
    if fate is None:
        return [ABSENT] * len(FIGURES)
    outage = "to the end" if math.isinf(fate.outage_ms) else f"{fate.outage_ms:,.0f} ms"
    if not fate.modelled:
        return (*[tables.UNMODELLED] * 3, outage)
    change = f"{fate.after_mbps / fate.before_mbps - 1:+z.0%}" if fate.before_mbps else ABSENT
    rates = map(tables.rate, (fate.before_mbps, fate.after_mbps))
    return (*rates, "cut off" if fate.fall == 1 else change.replace("+0%", "0%"), outage)
