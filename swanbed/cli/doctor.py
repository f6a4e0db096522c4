"""`swanbed doctor`: what this machine can do, found by doing it."""

import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from experiments.emulation.run import run_scenario
from experiments.loader.file import parse_scenario
from experiments.output import print_json, stderr, stdout
from swanbed.display.terminal import table
from swanbed.privileges import become_root
from testbed.machine.requirements import tool_versions
from testbed.measurement.fidelity import Check
from topos.errors import SwanbedError

# Without rate limits, background traffic overloads LA–NY. Then the link fails.
TRIAL = """
topology: 5dc
duration: 5s
control: {scheme: shortest-path}
traffic:
  - {src: LA, dst: NY, class: interactive, protocol: udp, demand: 600Mbps}
  - {src: LA, dst: NY, class: background, protocol: udp, demand: 900Mbps}
  - {src: FL, dst: BA, protocol: tcp, demand: 500Mbps}
events:
  - {at: 3s, link_down: [LA, NY]}
"""


def doctor(as_json: bool) -> None:
    """Try a short emulation and print each check. Raises SwanbedError if any failed."""
    checks: list[Check] = []
    try:
        checks.extend(_examine())
    except SwanbedError as error:
        checks.append(Check("emulation", False, str(error)))
    healthy = all(check.passed for check in checks)
    if as_json:
        print_json({"ok": healthy, "checks": [asdict(check) for check in checks]})
    else:
        rows = [("ok" if check.passed else "FAILED", check.name, check.detail) for check in checks]
        stdout().print(table("This machine", ("", "check", "found"), (), rows))
    if not healthy:
        raise SwanbedError("this machine failed a check; topo, solve and plan work all the same")


def _examine() -> Iterator[Check]:
    become_root()
    yield from (Check(tool, True, version) for tool, version in tool_versions().items())
    stderr().print("Trying a short emulation.")
    with tempfile.TemporaryDirectory(prefix="swanbed-doctor-") as folder:
        try:
            results = run_scenario(parse_scenario(TRIAL, "doctor"), Path(folder))
        except SwanbedError as error:
            raise SwanbedError(str(error.__context__ or error)) from None  # the folder is going
        (high, low, tcp), loss = results.throughput_mbps(0, 2.5), results.loss_percent(0, 2.5)
    summary = results.summary
    outage_ms = summary["events"][0]["outage_ms"]
    yield Check(
        "sandbox", True, f"{summary['host']['datapath']} datapath, scale {summary['scale']:g}"
    )
    yield Check("TCP", bool(tcp > 450), f"{tcp:.0f} of 500 Mbit/s")
    yield Check("shaping", bool(950 < high + low < 1050), f"{high + low:.0f} on a link of 1000")
    detail = f"interactive lost {loss[0]:.1f}%, background {loss[1]:.0f}%"
    yield Check("priority queues", bool(loss[0] < 0.5 < loss[1]), detail)
    detail = (
        "traffic never resumed" if outage_ms is None else f"traffic resumed in {outage_ms:.0f} ms"
    )
    yield Check("recovery", outage_ms is not None, detail)
    yield from (Check(**check) for check in summary["fidelity"]["checks"])
