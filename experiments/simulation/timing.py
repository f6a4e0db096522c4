"""How long a switch takes over its part of an update (SWAN §6.4)."""

from collections import Counter

from controller.configuration import Configuration

RULE_S = 0.002


def rules_changed(old: Configuration, new: Configuration) -> Counter[str]:
    """By site: one for each tunnel added or removed there, and one for each split it changes."""
    changed = Counter(site for path in old.labels.keys() ^ new.labels.keys() for site in path)
    changed.update(path[0] for path in old.unfinished - new.unfinished)  # it may fail over to it
    flows = old.slots.keys() | new.slots.keys()
    changed.update(flow.src for flow in flows if old.slots.get(flow) != new.slots.get(flow))
    return changed
