"""The forwarding state of the whole network, and the labels that name its tunnels."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from controller.fabric import CLASS_QUEUE, VICTIM_QUEUE, Wire
from controller.settings import Control, Failover
from controller.te.model import Slots, by_pair, slot_counts
from controller.te.protection import crosses
from topos.errors import SwanbedError
from topos.model import Flow, Pair, Path, TrafficClass

MAX_LABEL = 4094


@dataclass(frozen=True)
class Configuration:
    """All that the switches hold at one step of an update: tunnels, splits and failover."""

    labels: Mapping[Path, int] = field(default_factory=dict)
    """Every installed tunnel, with its VLAN id."""
    slots: Mapping[Flow, Slots] = field(default_factory=dict)
    routes: Mapping[Pair, Path] = field(default_factory=dict)
    """The tunnel for a pair's unmarked packets: acknowledgements and connection set-up."""
    down: frozenset[Wire] = frozenset()
    """The physical links that a site of two switches steers round."""
    counted: frozenset[tuple[str, int]] = frozenset()
    """The ingress and address of each host whose traffic is counted."""
    excess: Mapping[tuple[str, int], frozenset[int]] = field(default_factory=dict)
    """Of those hosts' slots, the ones that go below background."""
    failover: Failover = "none"
    hold_s: int = 0
    """How long an ingress believes a returned packet. 0: only the controller fails over."""
    failed: frozenset[Wire] = frozenset()
    """The physical links that are known to be down. Slots that cross them fail over."""
    unfinished: frozenset[Path] = frozenset()
    """Tunnels that some switch on the way may not hold yet. Nothing fails over to them."""

    @property
    def returns_packets(self) -> bool:
        """Whether switches fail over by themselves, by sending packets back to their ingress."""
        return self.failover != "none" and self.hold_s > 0

    def moved_queue(self, cls: TrafficClass) -> int:
        """The queue for traffic of `cls` that has failed over.

        Kuijia gives it a lower queue, and rescaling leaves it in its own. The two differ in nothing
        else.
        """
        return (VICTIM_QUEUE if self.failover == "kuijia" else CLASS_QUEUE)[cls]

    def with_failover(
        self, control: Control, failed: frozenset[Wire] = frozenset()
    ) -> "Configuration":
        """With the failover that `control` asks for."""
        if control.failover == "none":
            return self
        hold_s = round(control.failover_hold_s) if control.failover_by == "data-plane" else 0
        return replace(self, failover=control.failover, hold_s=hold_s, failed=failed)

    def rounds(self, whole: Collection[Path], failing_over: bool) -> list["Configuration"]:
        """What to send, in turn, to switches that all hold the tunnels in `whole`.

        While traffic is failing over, new tunnels first go out unfinished. Otherwise an ingress
        that is quicker than the other switches would send its victims into half a tunnel.
        """
        new = frozenset(self.labels).difference(whole)
        if new and failing_over:
            return [replace(self, unfinished=new - self.in_use()), self]
        return [self]

    def in_use(self) -> set[Path]:
        """The tunnels that carry a slot, or a pair's unmarked packets."""
        return set(self.routes.values()).union(*map(slot_counts, self.slots.values()))

    @cached_property
    def tunnels_by_pair(self) -> dict[Pair, list[Path]]:
        """Each pair's finished tunnels, fewest hops first."""
        finished = self.labels.keys() - self.unfinished
        return by_pair(sorted(finished, key=lambda path: (len(path), path)))

    def with_tunnels(self, paths: Iterable[Path]) -> "Configuration":
        """This configuration with `paths` installed too, each under a free label."""
        return replace(self, labels=assign_labels(self.labels, paths))

    def keeping(self, paths: set[Path]) -> "Configuration":
        """This configuration with no tunnels but those in `paths`."""
        return replace(self, labels={p: label for p, label in self.labels.items() if p in paths})


def assign_labels(labels: Mapping[Path, int], paths: Iterable[Path]) -> dict[Path, int]:
    """Give each new path the lowest label that is free at every site on it."""
    result = dict(labels)
    taken: dict[str, int] = defaultdict(lambda: 1)  # a bit a label; VLAN 0 is no label

    def take(path: Path, label: int) -> None:
        result[path] = label
        for site in path:
            taken[site] |= 1 << label

    for path, label in labels.items():
        take(path, label)
    for path in sorted(set(paths) - labels.keys()):
        used = 0
        for site in path:
            used |= taken[site]
        label = (~used & (used + 1)).bit_length() - 1
        if label > MAX_LABEL:
            raise SwanbedError(
                f"no VLAN label is left for the tunnel {' → '.join(path)}: its switches use all "
                f"{MAX_LABEL}. Send traffic between fewer pairs, or use fewer tunnels"
            )
        take(path, label)
    return result


def rules_changed(old: Configuration, new: Configuration) -> Counter[str]:
    """By site: one for each tunnel added or removed there, and one for each split it changes."""
    changed = Counter(site for path in old.labels.keys() ^ new.labels.keys() for site in path)
    changed.update(path[0] for path in old.unfinished - new.unfinished)  # it may fail over to it
    flows = old.slots.keys() | new.slots.keys()
    changed.update(flow.src for flow in flows if old.slots.get(flow) != new.slots.get(flow))
    return changed


def rules_failed_over(configuration: Configuration, broken: frozenset[Pair]) -> Counter[str]:
    """By site: one for each split that must change, because it uses a `broken` link."""
    splits = configuration.slots.items()
    return Counter(f.src for f, slots in splits if any(crosses(p, broken) for p in set(slots)))
