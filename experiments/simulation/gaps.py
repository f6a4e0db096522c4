"""When each slot of each simulated flow led nowhere."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from experiments.simulation.fluid import Floats
from experiments.simulation.network import Ways
from topos.model import Flow, Pair, hops


class Gaps:
    """Follows the flows' ways. A gap is in the times at which its lost packets were sent."""

    def __init__(self, number: Mapping[Pair, int], delays_s: Floats, slots: int) -> None:
        """`number` numbers the links, and `delays_s` is by that number."""
        self._number, self._delays_s, self._slots = number, delays_s, slots
        self._gaps: dict[tuple[Flow, int], list[list[float]]] = defaultdict(list)
        self._out: set[tuple[Flow, int]] = set()
        self._ways: Ways = {}
        self._routed: set[Flow] = set()

    def follow(self, now_s: float, ways: Ways, passes: Floats, cut: Floats) -> None:
        """Take note of a change. `cut` is the share of each link that has just lost its carrier."""
        caught = self._catch(now_s, cut) if cut.any() else set()
        self._ways = ways
        self._routed |= ways.keys()
        out: set[tuple[Flow, int]] = set()
        for flow in () if passes.all() else self._routed:
            own = ways.get(flow, ())
            working = (w for w in own if all(passes[self._number[h]] for h in hops(w.path)))
            dead = set(range(self._slots)).difference(*(way.slots for way in working))
            out |= {(flow, slot) for slot in dead}
        for place in self._out - out:
            self._gaps[place][-1][1] = now_s
        for place in out - self._out:
            start_s = self._gaps[place].pop()[0] if place in caught else now_s
            self._gaps[place].append([start_s, math.inf])
        self._out = out

    def of(self, flow: Flow, slot: int) -> list[list[float]]:
        """The start and the end of each gap of a slot. One that never ended lasts for ever."""
        return self._gaps.get((flow, slot), [])

    def records(self) -> Iterator[dict[str, Any]]:
        """The lines of `raw/gaps.jsonl`."""
        spans = ((f, a, b) for (f, _), gaps in sorted(self._gaps.items()) for a, b in gaps)
        for flow, start_s, end_s in dict.fromkeys(spans):
            until_s = end_s if math.isfinite(end_s) else None
            yield flow.to_json() | {"start_s": start_s, "end_s": until_s, "resolution_s": 0}

    def _catch(self, now_s: float, cut: Floats) -> set[tuple[Flow, int]]:
        """Give a gap to each slot whose packets were on a link as it was cut, and return those."""
        caught = set()
        for flow, way in ((flow, way) for flow, own in self._ways.items() for way in own):
            links = [self._number[hop] for hop in hops(way.path)]
            if hit := [place for place, link in enumerate(links) if cut[link]]:
                before = (links[: hit[-1] + 1], links[: hit[0]])
                gap = [round(now_s - float(self._delays_s[each].sum()), 6) for each in before]
                for place in {(flow, slot) for slot in way.slots} - self._out:
                    self._gaps[place].append(gap.copy())
                    caught.add(place)
        return caught
