"""The pairs with no path: in the network as it is given, or as a run's faults left it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from experiments.analysis.impact import links_down
from experiments.scenario import Scenario
from experiments.scenario.events import Event, Fault
from experiments.summary import SitePair
from topos.model import Pair

MOST_NAMED = 6


def no_path(scenario: Scenario) -> set[Pair]:
    """The pairs with traffic that the network does not join, even with no fault."""
    return _disconnected({entry.flow.pair for entry in scenario.traffic}, scenario.topology.link)


def cut_off(scenario: Scenario, events: Sequence[Event]) -> list[SitePair]:
    """Each pair with traffic that `events` leave apart, and since when it has been so."""
    since: dict[Pair, float] = {}
    apart = {entry.flow.pair for entry in scenario.traffic} - no_path(scenario)
    if any(isinstance(event, Fault) for event in events):
        for at_s in sorted({event.at_s for event in events}, reverse=True):
            down = links_down(scenario, (event for event in events if event.at_s <= at_s))
            if not (apart := _disconnected(apart, scenario.topology.link.keys() - down)):
                break
            since |= dict.fromkeys(apart, at_s)
    return [{"src": src, "dst": dst, "since_s": at_s} for (src, dst), at_s in sorted(since.items())]


def _disconnected(pairs: set[Pair], links: Iterable[Pair]) -> set[Pair]:
    """Return the pairs that `links` do not join. networkx would be too slow to import here."""
    onward: dict[str, set[str]] = defaultdict(set)
    for src, dst in links:
        onward[src].add(dst)
    reached = {src: {src} for src, _ in pairs}
    for seen in reached.values():
        frontier = set(seen)
        while frontier := {site for near in frontier for site in onward[near]} - seen:
            seen |= frontier
    return {(src, dst) for src, dst in pairs if dst not in reached[src]}


def name_some(names: Sequence[str], most: int = MOST_NAMED) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if names[most:] else ""
    return ", ".join(names[:most]) + more


def describe_cut_off(pairs: Sequence[SitePair]) -> str:
    """Put the pairs that `cut_off` returns in a sentence for the user."""
    names = [f"{p['src']} → {p['dst']} (from {p['since_s']:g} s)" for p in pairs]
    return f"{name_some(names)} never came back: no path was left when the run ended"
