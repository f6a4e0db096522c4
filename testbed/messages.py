"""What a run tells its owner while it lasts, from inside a sandbox or from the simulator."""

from collections.abc import Callable

from controller.ipc.records import Record


class Message(Record, total=False):
    """A record of the run's log without its allocation, or one of the kinds below.

    An `error` or a `warning` has a `message`.
    """

    folder: str  # start
    mode: str  # start: "emulated" or "simulated"
    virtual: bool  # start: whether it is on the virtual clock
    scale: float  # start, estimate
    wall_s: float  # estimate: roughly how long a run on the virtual clock will take
    unscaled_wall_s: float  # estimate: and how long it would at scale 1
    clock_s: float  # clock: the seconds that have passed on the virtual clock, with set-up
    text: str  # phase: what set-up is doing
    total_mbps: float  # progress: what all entries received in the sample that ends at `time_s`
    bad: int  # the shell's end: how many commands were refused
    failed: int  # the shell's end: how many commands failed


Listener = Callable[[Message], None]
