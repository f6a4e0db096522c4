"""What the controller keeps of the past, for schemes that observe and remember."""

from collections import deque
from collections.abc import Callable, Mapping

from controller.te.plugins import Memory
from topos.model import Demands, Pair

MOST_PERIODS = 2016  # a week of five minutes each
SHORTEST_S = 0.1  # over less, a few packets would decide a link's load

Counters = tuple[float, Mapping[Pair, float]]
"""The run's time, which is 0 before it begins, and the Mbit that have crossed each link so far."""


class Past:
    """Earlier demands, the instance of the scheme's class, and the last reading of the counters."""

    def __init__(self, counters: Callable[[], Counters]) -> None:
        self.demands: deque[Demands] = deque(maxlen=MOST_PERIODS)
        self.memory = Memory()
        self._counters = counters
        self._last: Counters | None = None
        self._mbps: dict[Pair, float] = {}

    def count_anew(self) -> None:
        """Forget what has crossed the links so far, as during the warm-up before time 0."""
        self._last = self._counters()

    def link_loads(self) -> dict[Pair, float]:
        """Each link's mean Mbit/s since the last call. Soon after that, it is the same again."""
        now_s, mbit = now = self._counters()
        then_s, before = self._last = self._last or now
        if now_s - then_s >= SHORTEST_S:
            grown = {link: total - before.get(link, total) for link, total in mbit.items()}
            self._mbps = {link: max(more, 0) / (now_s - then_s) for link, more in grown.items()}
            self._last = now
        return self._mbps
