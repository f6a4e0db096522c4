"""Where the slots of a failed tunnel go (Kuijia §4.2)."""

from collections import Counter
from collections.abc import Collection, Sequence

from controller.te.model import Slots
from controller.te.splits.slots import apportion
from topos.model import Pair, Path, hops


def crosses(path: Path, down: Collection[Pair]) -> bool:
    return any(hop in down for hop in hops(path))


def rescale(slots: Slots, installed: Sequence[Path], down: Collection[Pair]) -> Slots:
    """Survivors keep their slots, and share the others by weight. The slots that move are victims.

    If no slot survives, the pair's `installed` tunnels that do share equally. If none of those
    does either, nothing moves.
    """
    held = Counter(slots)
    weights = {path: count for path, count in held.items() if not crosses(path, down)}
    lost = len(slots) - sum(weights.values())
    weights = weights or {path: 1 for path in installed if not crosses(path, down)}
    if not lost or not weights:
        return slots
    total = sum(weights.values())
    counts = apportion([lost * weight / total for weight in weights.values()], lost)
    heirs = (path for path, count in zip(weights, counts, strict=True) for _ in range(count))
    return tuple(path if path in weights else next(heirs) for path in slots)
