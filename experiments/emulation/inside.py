"""Play a scenario on the testbed. This is the first process of the run's sandbox."""

import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from controller.distance import control_delays_s
from controller.fabric import Fabric
from controller.ipc.protocol import Demand
from controller.ipc.spec import Receiver, Spec
from controller.planning.solve_time import MEASURED
from experiments.emulation.player import Player, process_name
from experiments.emulation.sampler import Sampler
from experiments.emulation.scale import warm_up_s
from experiments.recording.intermissions import longest_s
from experiments.recording.recorder import Recorder
from experiments.recording.user_commands import ORDER, Orders
from experiments.results import read_summary
from experiments.scenario import Scenario
from experiments.scenario.events import KillEvent
from experiments.scenario.link_events import ImpairEvent
from experiments.scenario.programs import write_apps
from testbed.control import SOCKETS, api_folder
from testbed.machine import sandbox
from testbed.measurement.capture import Capture
from testbed.messages import Listener
from testbed.testbed import Testbed
from testbed.traffic.declared_demands import Declarations
from testbed.traffic.streams import lay_out
from topos.model import TrafficClass


def build(
    scenario: Scenario,
    scale: float,
    folder: Path,
    idle: Sequence[Demand] = (),
    apps: Sequence[Path] = (),
) -> Testbed:
    """Build the scenario's testbed. `idle` demands get routes, though no host sends them.

    `apps` are the files of the os-ken applications to load.
    """
    topology, control, emulation = scenario.topology, scenario.control, scenario.emulation
    if control.bfd is None:
        silent = any(isinstance(event, ImpairEvent) for event in scenario.events)
        control = scenario.with_control(bfd=silent).control
    streams = lay_out(Fabric(topology, bool(control.app)), scenario.traffic, control.slots)
    declarations = Declarations(scenario.traffic, {e.flow: e.split for e in scenario.traffic})
    demands = [*declarations.demands(), *idle]
    services = dict.fromkeys(d.service for d in demands if d.cls != TrafficClass.INTERACTIVE)
    spec = Spec(
        topology=topology,
        control=control,
        demands=tuple(demands),
        sockets=SOCKETS,
        state=sandbox.LIVE,
        journal=folder / "logs" / "journal.jsonl",
        brokers={s: f"broker-{n}" if control.brokers else "hosts" for n, s in enumerate(services)},
        receivers=tuple(Receiver(stream.sender.claim, stream.address) for stream in streams),
        solve_times=folder / MEASURED,
        virtual=emulation.is_virtual,
        scale=scale,
        delays_s=control_delays_s(topology, control.site) if emulation.delay else {},
        slow_switches_s=emulation.slow_switches_s,
        apps=tuple(apps),
    )
    to_kill = {process_name(e, spec) for e in scenario.events if isinstance(e, KillEvent)}
    return Testbed(
        spec,
        emulation,
        streams,
        declarations,
        folder,
        to_kill,
        scenario.peak_demands(),
        scenario.widest(),
    )


def emulate(folder: Path, report: Listener, orders: Orders) -> None:
    """Play the scenario in `folder`'s summary, record it there, and `report` its progress."""
    summary = read_summary(folder)
    scenario, scale = Scenario.model_validate(summary["scenario"]), summary["scale"]
    scenario = scenario.with_emulation(datapath=summary["host"]["datapath"])
    scenario = scenario.with_control(scheme=summary["host"].get("scheme", scenario.control.scheme))
    recorder = Recorder(folder, scenario, scale, summary["live"], report)

    def warn(message: str) -> None:
        report({"kind": "warning", "message": message})

    with contextlib.ExitStack() as stack:
        if scenario.emulation.is_virtual:  # a guest's sockets cannot be reached from outside
            SOCKETS.mkdir()
        elif not stack.enter_context(api_folder(folder)):
            warn("this folder cannot hold private sockets, so the REST interface is not shown")
        os.environ["SWANBED_RUN"] = str(folder)
        testbed = build(scenario, scale, folder, apps=write_apps(scenario.apps, folder))
        capture = None
        stack.callback(testbed.close)
        if links := [(src, dst) for src, dst in summary["captured"]]:
            capture = Capture(testbed.fabric, links, folder / "pcap", warn, testbed.wan.delay_lines)
            stack.callback(capture.close)
        report({"kind": "phase", "text": "opening connections"})
        lasts_s = longest_s(scenario, summary["live"])
        zero = testbed.start_traffic(scenario.peak_demands(), warm_up_s(scenario), lasts_s)
        if capture:
            capture.set_zero(zero)
        sampler = Sampler(testbed, recorder, zero, scenario.duration_s)
        try:
            Player(scenario, testbed, sampler, orders).play()
        finally:
            sampler.close()
            testbed.iperf.stop()


if __name__ == "__main__":
    inbox = Orders()
    sandbox.serve(
        lambda report: emulate(Path(sys.argv[1]), report, inbox),
        lambda message: inbox.put(ORDER.validate_python(message)),
    )
