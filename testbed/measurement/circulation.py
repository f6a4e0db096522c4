"""Notice packets that go round for ever, as under an application that floods a ring."""

import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from controller.ipc.records import STORM

LOOK_S, MEMORY_S = 0.02, 3.0
FACTOR, ALLOWANCE = 3, 1000
"""A port may send this many times what all hosts have, and so many packets of the controller's."""


class Circulation:
    """Watches the ports from a thread. No packet should have to leave by the same one twice.

    `problem` says so if many do, once `stop` has taken the links down.
    """

    def __init__(
        self, ports: Mapping[str, str], hosts: Collection[str], stop: Callable[[], None]
    ) -> None:
        """`ports` has each device with its name for people. `hosts` are those that face a host."""
        self._ports, self._hosts, self._stop = ports, hosts, stop
        self.problem: str | None = None
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        looks: deque[tuple[int, dict[str, int]]] = deque(maxlen=round(MEMORY_S / LOOK_S))
        while True:
            rows = (line.split() for line in Path("/proc/net/dev").read_text().splitlines()[2:])
            counts = {row[0][:-1]: row for row in rows}
            sent = sum(int(counts[host][2]) for host in self._hosts if host in counts)
            looks.append(
                (sent, {port: int(counts[port][10]) for port in self._ports if port in counts})
            )
            # A queue may have held a packet, so the hosts are given the longer time.
            by_hosts, before = sent - looks[0][0], looks[max(-len(looks), -round(1 / LOOK_S))][1]
            for port, count in looks[-1][1].items():
                if (more := count - before.get(port, count)) > FACTOR * by_hosts + ALLOWANCE:
                    self._stop()
                    self.problem = (
                        f"the application made {STORM}: {self._ports[port]} carried {more:,} "
                        f"packets within a second, while all hosts sent {by_hosts:,}"
                    )
                    return
            time.sleep(LOOK_S)
