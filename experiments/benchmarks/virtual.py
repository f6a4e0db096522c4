"""The virtual clock: its validity at full rate, its costs, and how near it is to the real one."""

import contextlib
import os
import statistics
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from experiments.benchmarks.model import Metric, emulate, is_valid, timed, warn_if_degraded
from experiments.loader.file import load_scenario
from experiments.recording import folder
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.scenario.link_events import LinkEvent
from experiments.scenario.traffic import Entry
from testbed.machine import system
from testbed.machine.processes import Tethered
from topos.load import load_topology

REAL = "the real clock"
FIVE_PAIRS = (("s1", "s9"), ("s2", "s11"), ("s4", "s12"), ("s10", "s3"), ("s8", "s5"))
PAIR_MBPS = 1200
SHORT_S, LONG_S = 2, 8
RACES, PAIR_RACES = 5, 3
CLOCKS = ("virtual", "real")
SETTLING_S = 0.5  # after an event, and left out when the clocks are compared


def full_rate() -> Iterator[Metric]:
    """Yield whether Kuijia's example and a loaded G-Scale are valid at scale 1, and their times."""
    for scenario in (_example("tcp"), _example("udp"), five_pairs()):
        wall_s, results = timed(emulate, scenario.with_emulation(clock="virtual", scale=1))
        work = f"{scenario.name} at scale 1"
        yield Metric(f"{work}: valid", int(is_valid(results)), "runs", "all", 1)
        yield Metric(f"{work}: time", wall_s, "s", "it lasts", scenario.duration_s)


def five_pairs() -> Scenario:
    """Return G-Scale with five pairs of 1.2 Gbit/s of TCP, and a failure across the Atlantic."""
    return Scenario(
        name="gscale-five-pairs",
        topology=load_topology("gscale"),
        duration_s=6,
        traffic=tuple(Entry(src=src, dst=dst, demand_mbps=PAIR_MBPS) for src, dst in FIVE_PAIRS),
        events=(LinkEvent(kind="link_down", at_s=3, link=("s7", "s9")),),
    )


def packet_cost() -> Iterator[Metric]:
    """Yield the CPU time for one more delivered packet, on each clock at its default scale."""
    for protocol in ("tcp", "udp"):
        steady = _example(protocol).model_copy(update={"events": ()})
        ours, real = (_us_a_packet(steady.with_emulation(clock=c)) for c in CLOCKS)
        yield Metric(f"CPU for each delivered packet, {protocol.upper()}", ours, "µs", REAL, real)


def smoke_time() -> Iterator[Metric]:
    """Yield the time of `swanbed run smoke` on each clock."""
    out = folder.claim(None, "virtual-times", "runs.log")
    races = [
        [timed(_smokes, out, [f"{clock}-{n}"], clock=clock)[0] for clock in CLOCKS]
        for n in range(RACES)
    ]
    virtual_s, real_s = map(statistics.median, zip(*races, strict=True))
    yield Metric("a smoke run, median", virtual_s, "s", REAL, real_s)


def two_at_once() -> Iterator[Metric]:
    """Yield how many runs end in a minute, alone and in pairs, with few packets and with many."""
    out = folder.claim(None, "virtual-pairs", "runs.log")
    for scale in ("0.002", "1"):
        turns = [[f"{scale}-alone"], [f"{scale}-one", f"{scale}-other"]]
        races = [
            [timed(_smokes, out, [f"{name}-{n}" for name in names], scale)[0] for names in turns]
            for n in range(PAIR_RACES)
        ]
        alone_s, both_s = map(statistics.median, zip(*races, strict=True))
        work = f"smoke at scale {scale}, two at once"
        yield Metric(work, 120 / both_s, "a minute", "one at a time", 60 / alone_s)


def agreement() -> Iterator[Metric]:
    """Yield how far any flow's rate differs between the clocks, at a scale that both can carry.

    An update takes less time where computing takes none. So the clocks are compared once both have
    finished it, and also with that time included.
    """
    built_in = map(load_scenario, ("smoke", "demo", "gscale-failure"))
    for scenario in (*built_in, _example("tcp"), _example("udp")):
        real = emulate(scenario)
        if lower := real.summary["fidelity"].get("try_scale"):
            real = emulate(scenario.with_emulation(scale=lower))
        runs = real, emulate(scenario.with_emulation(clock="virtual", scale=real.summary["scale"]))
        times_s = sorted({0, *(event.at_s for event in scenario.events), scenario.duration_s})
        spans = list(pairwise(times_s))
        updated = [(max(_updated_s(run, *span) for run in runs), span[1]) for span in spans]
        work = f"{scenario.name}: widest difference between the clocks"
        settled, whole = (_apart_percent(*runs, each) for each in (updated, spans))
        yield Metric(work, settled, "% of a link", "with the updates' time", whole)


def _updated_s(run: Results, start_s: float, end_s: float) -> float:
    """Return when the last update of a span was done; its end if that was later."""
    begun, done = (run.records(kind, start_s, end_s) for kind in ("update", "allocation"))
    if begun and (not done or done[-1]["time_s"] < begun[-1]["time_s"]):
        return end_s
    return done[-1]["time_s"] if done else start_s


def _apart_percent(one: Results, other: Results, spans: list[tuple[float, float]]) -> float:
    apart_mbps = max(
        abs(one.throughput_mbps(*span) - other.throughput_mbps(*span)).max()
        for start_s, end_s in spans
        for span in [(start_s + SETTLING_S, end_s)]
        if end_s - start_s >= 2 * SETTLING_S
    )
    return float(100 * apart_mbps / max(k.capacity_mbps for k in one.scenario.topology.links))


def _example(protocol: str) -> Scenario:
    scenario = load_scenario("kuijia", [f"traffic.0.protocol={protocol}"])
    return scenario.model_copy(update={"name": f"kuijia-{protocol}"})


def _us_a_packet(scenario: Scenario) -> float:
    """Compare a long run with a short one, so that setting up does not count."""
    costs = []
    for duration_s in (SHORT_S, LONG_S):
        before_s, series = _busy_s(), emulate(scenario.lasting(duration_s)).series
        delivered = series.between(0, duration_s).sent.sum() - series.lost.sum()
        costs.append(np.array([_busy_s() - before_s, delivered]))
    cpu_s, packets = costs[1] - costs[0]
    return float(1e6 * cpu_s / packets)


def _busy_s() -> float:
    """The whole machine's CPU time, since no process is charged for all of forwarding."""
    user, nice, kernel, _, _, irq, softirq = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + kernel + irq + softirq) / os.sysconf("SC_CLK_TCK")


def _smokes(out: Path, names: list[str], scale: str = "", clock: str = "virtual") -> list[Results]:
    """Run `swanbed run smoke` into each of these folders of `out`, all at once."""
    log, scaling = out / "runs.log", ["--scale", scale] if scale else []
    command = system.python("swanbed", "run", "smoke", "--clock", clock, *scaling, "--out")
    with contextlib.ExitStack() as stack:
        processes = [Tethered([*command, str(out / name)], log) for name in names]
        for each in processes:
            stack.callback(each.kill)
        what = f"a smoke run to end; see {log}"
        system.wait_until(lambda: None not in [p.process.poll() for p in processes], what, 900)
    folder.chown_to_sudo_user([log])
    runs = [Results(out / name) for name in names]
    for run in runs:
        warn_if_degraded(run)
    return runs
