"""Whether runs on the virtual clock repeat to the byte, while all around them changes."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from experiments import source
from experiments.benchmarks.model import Metric
from experiments.output import warn
from experiments.recording import folder
from experiments.results import Results
from experiments.verify import first_difference
from testbed.machine import system
from testbed.machine.processes import Tethered

RUNS = 10  # of each scenario
BUSY_RUNS = 2  # of those, beside as many busy loops as there are guests
GUESTS = 2
LONGEST_S = 900
BUILT_IN = {
    "smoke": (),
    "kuijia": ("--scale", "0.02", "--duration", "5"),
    "lab-failover-tcp": ("--scale", "0.02"),
    "lab-updates": ("--scale", "0.01"),
    "5dc-switch-failure": ("--scale", "0.004"),
    "gscale-failure": ("--scale", "0.004", "--duration", "7"),
}
OWN = {
    "brokers": """
control: {brokers: true, compression: 40, service_period: 40s, agent_period: 40s,
          controller_period: 40s, solve_time: 80ms}
traffic:
  - {src: LA, dst: NY, class: interactive, protocol: udp, demand: 200}
  - {src: LA, dst: NY, demand: unbounded}
events: [{at: 0.7s, kill: controller}, {at: 1.5s, kill: agent}]
""",
    "bfd": """
traffic: [{src: LA, dst: NY, demand: 900}, {src: FL, dst: BA, protocol: udp, demand: 300}]
events: [{at: 0.5s, lossy: {link: [LA, NY], loss: 2%}}, {at: 1s, blackhole: [FL, BA]}]
""",
    "transfers": """
traffic:
  - {src: LA, dst: NY, demand: unbounded, transfer: 50MB}
  - {src: FL, dst: NY, class: background, demand: 900, transfer: 100MB}
events: [{at: 0.5s, link_down: [LA, NY]}]
""",
    "commands": """
traffic: [{src: NY, dst: LA, protocol: udp, demand: 500}]
commands:
  - {site: NY, run: [iperf3, -s]}
  - {site: LA, to: NY, at: 0.5s, run: [iperf3, -c, "{to}", -t, "1"]}
""",
}
HEAD = "topology: 5dc\nduration: 3s\nemulation: {scale: 0.01}"


def identical() -> Iterator[Metric]:
    """Yield for each scenario how many runs equal its first."""
    out = folder.claim(None, "virtual-identical", "runs.log").absolute()
    scenarios: dict[str, tuple[str, ...]] = {name: (name, *rest) for name, rest in BUILT_IN.items()}
    for name, text in OWN.items():
        (file := out / f"{name}.yaml").write_text(HEAD + text)
        scenarios[name] = (str(file), "--allow-code")
    uncompiled = out / "source"
    for package in (*source.PACKAGES, "swanbed"):
        own = Path(source.__file__).parents[1] / package
        shutil.copytree(own, uncompiled / package, ignore=shutil.ignore_patterns("__pycache__"))

    def play(name: str, number: int) -> Results:
        run = out / f"{name}-{'x' * 11 * number}{number}"
        command = system.python("swanbed", "run", *scenarios[name], "--clock", "virtual")
        environment = os.environ | _surroundings(number, uncompiled)
        child = Tethered([*command, "--out", str(run)], out / "runs.log", env=environment)
        with contextlib.ExitStack() as stack:
            stack.callback(child.kill)
            child.process.wait(LONGEST_S)
        return Results(run)

    runs: dict[str, list[Results]] = {name: [] for name in scenarios}
    with ThreadPoolExecutor(GUESTS) as pool, contextlib.ExitStack() as loops:
        for number in range(RUNS):
            for _ in range(GUESTS if number == RUNS - BUSY_RUNS else 0):
                loops.callback(Tethered(["sh", "-c", "while :; do :; done"], out / "runs.log").kill)
            for name, run in zip(runs, pool.map(play, runs, [number] * len(runs)), strict=True):
                runs[name].append(run)
    for name, own_runs in runs.items():
        same = sum(_is_same(own_runs[0], run) for run in own_runs)
        yield Metric(f"{name}: whole and identical", same, "runs", "all", RUNS)


def _surroundings(number: int, uncompiled: Path) -> dict[str, str]:
    """Return the variables by which a run differs from the others."""
    variables = {"PATH": "/nowhere:" * number + os.environ["PATH"], "SWANBED_X": "x" * 999 * number}
    if number % 2:
        variables |= {"PYTHONPATH": str(uncompiled), "PYTHONDONTWRITEBYTECODE": "1"}
    if number % 3 == 2:
        variables |= {"PYTHONHASHSEED": str(number), "PYTHONUNBUFFERED": "1", "LANG": "C"}
    return variables


def _is_same(first: Results, run: Results) -> bool:
    if difference := first_difference(first, run):
        warn(f"{run.folder} differs from {first.folder} in {difference}")
    return not difference and run.measured_s == run.scenario.duration_s
