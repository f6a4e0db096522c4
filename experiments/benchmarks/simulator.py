"""The simulator: how long a week takes, and how near it comes to the packets."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from random import Random

import numpy as np

from controller.te.schemes import SCHEMES
from experiments.benchmarks.model import Row, emulate
from experiments.loader.file import parse_scenario
from experiments.scenario import Scenario
from experiments.simulation.run import simulate
from topos.errors import SwanbedError
from topos.load import load_topology

CAPACITY_MBPS = 1000
STEADY_S = (4.0, 6.5)


def week() -> Iterator[Row]:
    """The whole command, in a process of its own."""
    with tempfile.TemporaryDirectory() as scratch:
        out = str(Path(scratch, "run"))
        command = [sys.executable, "-P", "-m", "swanbed", "run", "gscale-week", "--simulate"]
        quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
        began = time.perf_counter()
        pid = os.posix_spawn(command[0], [*command, "--out", out], os.environ, file_actions=quiet)
        _, status, usage = os.wait4(pid, 0)
        seconds = time.perf_counter() - began
    if status:
        raise SwanbedError("the simulated week failed, for the reason above")
    yield Row("a simulated week of G-Scale: time", seconds)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    yield Row("a simulated week of G-Scale: memory", megabytes, "MB")


def seeded_scenario(seed: int, scheme: str, protocol: str) -> Scenario:
    """Enough traffic to fill some links, and a failure of one that the traffic would use."""
    rng = Random(seed)
    core = [pair for pair in load_topology("gscale").link if {"s4", "s7", "s9"} & set(pair)]
    text = f"""
topology: gscale
duration: {STEADY_S[1]}s
control:
  scheme: {scheme}
  failover: {("kuijia", "rescale", "kuijia", "none")[seed % 4]}
  reallocate: {str(seed % 3 == 0).lower()}
traffic:
  gravity:
    {{total: 5Gbps, seed: {seed}, pairs: 6, classes: {{interactive: 1, elastic: 4, background: 5}}}}
  protocol: {protocol}
events: [{{at: 1s, link_down: [{", ".join(rng.choice(core))}]}}]
"""
    return parse_scenario(text, f"agreement-{scheme}-{protocol}")


def udp_agreement() -> Iterator[Row]:
    return _agreement("udp")


def tcp_agreement() -> Iterator[Row]:
    return _agreement("tcp")


def _agreement(protocol: str) -> Iterator[Row]:
    """A scenario for each scheme: the worst flow's difference, as a share of a link."""
    for seed, scheme in enumerate(SCHEMES):
        scenario = seeded_scenario(seed, scheme, protocol)
        with tempfile.TemporaryDirectory() as scratch:
            simulated = simulate(scenario, Path(scratch)).throughput_mbps(*STEADY_S)
        emulated = emulate(scenario, again=True).throughput_mbps(*STEADY_S)
        worst = 100 * float(np.abs(simulated - emulated).max()) / CAPACITY_MBPS
        control = scenario.control
        how = f"{scheme}, {control.failover}{', reallocating' * control.reallocate}"
        yield Row(f"{protocol.upper()}, seed {seed}: {how}", worst, "% of a link")
