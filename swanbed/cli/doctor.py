"""`swanbed doctor`: what this machine can do, found by doing it."""

from collections.abc import Iterator
from pathlib import Path

from experiments.output import print_json, say, stdout, table
from experiments.recording.interrupts import ending_as_ctrl_c
from swanbed.cli.arguments import AS_JSON, clock_option
from topos.errors import SwanbedError

Finding = tuple[str, bool, str]
"""What was checked, whether it passed, and what was found."""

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


def doctor(
    clock: str | None = clock_option("Try only real, or only virtual. [default: both, if built]"),
    as_json: bool = AS_JSON,
) -> None:
    """Find what this machine can do, by trying it."""
    checks: list[Finding] = []
    for each in ("real", "virtual") if clock is None or clock == "auto" else (clock,):
        prefix = "virtual clock: " if each == "virtual" else ""
        try:
            with ending_as_ctrl_c():
                if each in ("real", clock) or _has_kernel():
                    for name, passed, detail in _examine(each, with_tools=not checks):
                        checks.append((prefix + name, passed, detail))
        except SwanbedError as error:
            checks.append((f"{prefix}emulation", False, str(error)))
    healthy = all(passed for _, passed, _ in checks)
    if as_json:
        found = [dict(zip(("name", "passed", "detail"), check, strict=True)) for check in checks]
        print_json({"ok": healthy, "checks": found})
    else:
        rows = [("ok" if passed else "FAILED", name, detail) for name, passed, detail in checks]
        stdout().print(table("This machine", ("", "check", "found"), (), rows))
    if not healthy:
        raise SwanbedError("this machine failed a check; topo, solve and plan work all the same")


def _has_kernel() -> bool:
    """Return whether the virtual clock is ready to be tried, and say why if it is not."""
    from testbed.virtual import kernel

    try:
        kernel.require_machine()
    except SwanbedError as error:
        say(f"Note: {error}.")
        return False
    if not (found := kernel.find()):
        say("The virtual clock is not built. `swanbed doctor --clock virtual` builds and tries it.")
    return bool(found)


def _examine(clock: str, with_tools: bool) -> Iterator[Finding]:
    import tempfile

    from experiments.emulation.run import run_scenario
    from experiments.loader.file import parse_scenario
    from swanbed.privileges import get_ready
    from testbed.machine.requirements import tool_versions

    get_ready(virtual=clock == "virtual")
    if with_tools:
        yield from ((tool, True, version) for tool, version in tool_versions().items())
    say(f"Trying a short emulation on the {clock} clock.")
    trial = parse_scenario(TRIAL, "doctor").with_emulation(clock=clock)
    with tempfile.TemporaryDirectory(prefix="swanbed-doctor-") as folder:
        try:
            results = run_scenario(trial, Path(folder))
        except SwanbedError as error:
            raise SwanbedError(str(error.__context__ or error)) from None  # the folder is going
        (high, low, tcp), loss = results.throughput_mbps(0, 2.5), results.loss_percent(0, 2.5)
    summary = results.summary
    outage_ms = summary["events"][0]["outage_ms"]
    yield "sandbox", True, f"{summary['host']['datapath']} datapath, scale {summary['scale']:g}"
    yield "TCP", bool(tcp > 450), f"{tcp:.0f} of 500 Mbit/s"
    yield "shaping", bool(950 < high + low < 1050), f"{high + low:.0f} on a link of 1000"
    detail = f"interactive lost {loss[0]:.1f}%, background {loss[1]:.0f}%"
    yield "priority queues", bool(loss[0] < 0.5 < loss[1]), detail
    if outage_ms is None:
        yield "recovery", False, "traffic never resumed"
    else:
        yield "recovery", True, f"traffic resumed in {outage_ms:.0f} ms"
    yield from ((c["name"], c["passed"], c["detail"]) for c in summary["fidelity"]["checks"])
