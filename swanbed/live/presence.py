"""When a live view starts its run, and when it closes: both wait for a person, if there is one."""

import sys
import threading
import time

UNATTENDED_START_S = 10.0
LONGEST_S = 4 * 3600.0
ABSENT_S = 3.0  # a page that has not asked for the state for this long is closed


class Presence:
    """What the server has heard from the presenter. A terminal means that someone is there."""

    def __init__(self) -> None:
        self.started, self.closed = threading.Event(), threading.Event()
        self._page_s: float | None = None

    def saw_page(self) -> None:
        """Note that the presenter's page is open."""
        self._page_s = time.monotonic()

    def await_start(self) -> None:
        """Wait for Start. With no terminal and no page, as in a script, wait only a little."""
        self._await(self.started, UNATTENDED_START_S)

    def await_close(self) -> None:
        """Wait for Close. With no terminal, wait only while the page is open."""
        self._await(self.closed, 0)

    def _await(self, event: threading.Event, unattended_s: float) -> None:
        began = time.monotonic()
        while not event.wait(0.1) and (now := time.monotonic()) < began + LONGEST_S:
            watched = self._page_s is not None and now < self._page_s + ABSENT_S
            if not (watched or sys.stderr.isatty()) and now > began + unattended_s:
                return
