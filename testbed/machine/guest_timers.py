"""Have a guest's timers fire together, since an interrupt costs the host as much as a hop does."""

from pathlib import Path

STEP = Path("/sys/module/kernel/parameters/timer_step_ns")
LONGEST_STEP_S = 8e-6  # a token bucket holds 20 µs, so one that is woken this late loses nothing


def set_step(packet_s: float) -> None:
    """Round timers up to half of `packet_s`, the time of one packet on the fastest link.

    TCP's pacing makes up for a timer that is late by that much, and for no more.
    """
    STEP.write_text(str(max(int(1e9 * min(packet_s / 2, LONGEST_STEP_S)), 1)))
