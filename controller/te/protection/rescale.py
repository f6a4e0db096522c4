"""Where the slots of a failed tunnel go (Kuijia §4.2)."""

from collections import Counter
from collections.abc import Collection, Sequence

from controller.te.model import Slots
from controller.te.splits.slots import apportion
from topos.model import Pair, Path, hops


def crosses(path: Path, down: Collection[Pair]) -> bool:
    """Whether `path` uses any of the link directions in `down`."""
    return any(hop in down for hop in hops(path))


def rescale(slots: Slots, installed: Sequence[Path], down: Collection[Pair]) -> Slots:
    """Give the slots of tunnels that cross a `down` link to the flow's working tunnels.

    Working tunnels keep their own slots and share the others in proportion. If the flow has none,
    the pair's working `installed` tunnels share equally. If none of those works, nothing moves.
    """
    held = Counter(slots)
    weights = {path: count for path, count in held.items() if not crosses(path, down)}
    lost = len(slots) - sum(weights.values())
    weights = weights or {path: 1 for path in installed if not crosses(path, down)}
    if not lost or not weights:
        return slots
    total = sum(weights.values())
    counts = apportion([lost * weight / total for weight in weights.values()], lost)
    replacements = (path for path, count in zip(weights, counts, strict=True) for _ in range(count))
    return tuple(path if path in weights else next(replacements) for path in slots)
