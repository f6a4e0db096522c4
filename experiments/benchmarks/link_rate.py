"""The fastest links on which a fully loaded G-Scale stays valid, now and in an earlier swanbed."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks.earlier import SOURCE, command_of, unpack
from experiments.benchmarks.model import Row
from topos.errors import SwanbedError
from topos.load import load_topology

EARLIER = "694ad6db7ba837dc4c1f50c32a563746d5134453"
"""The last commit whose data plane was not tuned."""

FIRST_MBPS = 6.0
FINEST_STEP = 1.08
TRIALS = 10
DURATION_S = 6


class Staircase:
    """A search for the highest valid link rate. `mbps` is the rate to try next.

    It rises after a valid run and falls otherwise, by a factor that shrinks at each reversal.
    """

    def __init__(self) -> None:
        self.mbps, self.highest_valid = FIRST_MBPS, 0.0
        self._step = 2.0
        self._rising: bool | None = None

    def take(self, valid: bool) -> None:
        """Record whether the run at `mbps` was valid, and move to the next rate."""
        if valid:
            self.highest_valid = max(self.highest_valid, self.mbps)
        if self._rising not in (None, valid):
            self._step = max(math.sqrt(self._step), FINEST_STEP)
        self._rising = valid
        self.mbps *= self._step if valid else 1 / self._step


def highest_valid() -> Iterator[Row]:
    """Yield the highest valid link rate for UDP and TCP, beside the earlier swanbed's."""
    with tempfile.TemporaryDirectory() as folder:
        earlier = unpack(EARLIER, Path(folder))
        sources = [SOURCE, earlier] if earlier else [SOURCE]
        for protocol in ("udp", "tcp"):
            stairs = {source: Staircase() for source in sources}
            for _ in range(TRIALS):
                for source, stair in stairs.items():  # in turn, for a machine's speed drifts
                    stair.take(is_valid(source, protocol, stair.mbps))
            ours, *theirs = (stair.highest_valid for stair in stairs.values())
            baseline = (f"swanbed at {EARLIER[:7]}", theirs[0]) if theirs else ("", None)
            yield Row(f"fastest valid links, {protocol.upper()}", ours, "Mbit/s", *baseline)


def scenario(protocol: str, link_mbps: float) -> dict[str, object]:
    """Return a scenario file's content, in which one-hop traffic fills every link both ways."""
    links = load_topology("gscale").links
    return {
        "topology": "gscale",
        "duration": f"{DURATION_S}s",
        "emulation": {"scale": link_mbps / max(link.capacity_mbps for link in links)},
        "traffic": [
            {
                "src": link.src,
                "dst": link.dst,
                "class": "background",
                "protocol": protocol,
                "demand": f"{link.capacity_mbps}Mbps",
            }
            for link in links
        ],
    }


def is_valid(source: Path, protocol: str, link_mbps: float) -> bool:
    """Run `scenario` with the swanbed in `source`, and return whether it ended as valid."""
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "full.yaml"), Path(folder, "run")
        file.write_text(json.dumps(scenario(protocol, link_mbps)))
        clock = ["--clock", "real"] if source == SOURCE else []  # the earlier has no other
        done = subprocess.run(
            [*command_of(source), "run", str(file), "--out", str(out), *clock],
            env=os.environ | {"PYTHONPATH": str(source)},
            capture_output=True,
            text=True,
            timeout=400,
        )
        if not (out / "summary.json").exists():
            raise SwanbedError(f"the run did not start: {done.stderr.strip()}")
        checks = json.loads((out / "summary.json").read_text())["fidelity"]["checks"]
    failed = [check["detail"] for check in checks if not check["passed"]]
    which = "this" if source == SOURCE else "the earlier"
    verdict = "; ".join(failed) or "valid"
    print(f"{which} swanbed, {protocol} at {link_mbps:.1f} Mbit/s: {verdict}", file=sys.stderr)
    return bool(checks) and not failed and not done.returncode
