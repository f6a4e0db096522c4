"""Build the network, start its traffic and give the prompt. The sandbox's first process."""

import io
import json
import os
import signal
import sys
import threading
from collections.abc import Callable
from ipaddress import IPv4Address

from controller.fabric import mac_text
from experiments.emulation.inside import build
from experiments.scenario import Scenario
from experiments.scenario.programs import write_apps
from swanbed.shell.reach import idle_demands
from testbed.control import SOCKETS
from testbed.machine import sandbox
from testbed.messages import Message
from testbed.testbed import Testbed
from testbed.traffic.iperf import LONGEST_S


def shell(brief: int, streams: list[int], report: Callable[[Message], None]) -> None:
    """`brief` is an open file with the scenario; `streams` are the user's standard streams."""
    with os.fdopen(brief) as file:
        given = json.load(file)
    for stream in streams:
        os.set_inheritable(stream, False)
    # Hosts' commands would inherit an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    scenario = Scenario.model_validate(given["scenario"])
    for folder in (SOCKETS, sandbox.LIVE / "logs", sandbox.LIVE / "raw"):
        folder.mkdir()
    os.chdir(given["cwd"])
    apps = write_apps(scenario.apps, sandbox.LIVE) if scenario.control.app else []
    testbed = build(scenario, given["scale"], sandbox.LIVE, idle_demands(scenario)[0], apps)
    testbed.start_traffic(scenario.demands_at(0), 0, LONGEST_S)
    _tell_mininet_the_addresses(testbed)

    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    for text in (sys.stdin, sys.stdout):
        assert isinstance(text, io.TextIOWrapper)
        text.reconfigure(errors="backslashreplace", line_buffering=True)
    from swanbed.shell.prompt import Prompt  # readline looks at the terminal as it is imported

    report({"kind": "ready"})
    try:
        prompt = Prompt(testbed)
    except BrokenPipeError:
        report({"kind": "unread"})
    else:
        report({"kind": "end", "bad": prompt.bad_commands, "failed": prompt.failed_commands})
    testbed.close()


def _tell_mininet_the_addresses(testbed: Testbed) -> None:
    for site, host in testbed.network.hosts.items():
        interface = host.defaultIntf()
        interface.ip, interface.prefixLen = str(IPv4Address(testbed.fabric.host_address(site))), 32
        interface.mac = mac_text(testbed.fabric.host_mac(site))


if __name__ == "__main__":
    first, *others = map(int, sys.argv[1:])
    main = threading.get_ident()
    sandbox.serve(
        lambda report: shell(first, others, report),
        lambda message: signal.pthread_kill(main, message["signal"]),
    )
