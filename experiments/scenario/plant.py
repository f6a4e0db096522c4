"""Which circuits work, and at what capacity, as a scenario's events go by."""

from collections import defaultdict
from collections.abc import Iterable

from topos.failures import Circuit, working
from topos.model import Link, Pair, Topology


class Plant:
    """The circuits of a network. Each may be held down for several causes at once."""

    def __init__(self, topology: Topology) -> None:
        self._whole = topology
        self._told = dict(topology.link)
        self._causes: dict[frozenset[str], set[tuple[int, str | None]]] = defaultdict(set)

    def is_held(self, circuit: Circuit, cause: str | None) -> bool:
        """Whether `cause` holds the circuit down. None stands for a failure of its own."""
        return (circuit.number or 0, cause) in self._causes[frozenset(circuit.link)]

    def hold(self, circuit: Circuit, cause: str | None, down: bool) -> None:
        """Have `cause` hold the circuit down, or no longer."""
        causes = self._causes[frozenset(circuit.link)]
        (causes.add if down else causes.discard)((circuit.number or 0, cause))

    def resize(self, pairs: Iterable[Pair], mbps: float) -> None:
        """Give these link directions a capacity, which they have while all their circuits work."""
        whole = self._whole
        resized = (whole.link[pair].changed(whole.by_weight, capacity_mbps=mbps) for pair in pairs)
        self._whole = whole.with_links(resized)

    def working(self, link: Pair) -> list[Link]:
        """Return a link's directions as they are now; none if it has no circuit left."""
        down = {number for number, _ in self._causes[frozenset(link)]}
        return working(self._whole.ways(link), down, self._whole.by_weight)

    def news(self, link: Pair) -> tuple[Link, ...]:
        """As `working`, but none if they are as the last call left them."""
        ways = {way.pair: way for way in self.working(link)}
        changed = not ways.items() <= self._told.items()
        self._told |= ways
        return tuple(ways.values()) if changed else ()
