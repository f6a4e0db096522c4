"""Helpers that start a live view and talk to it."""

import contextlib
import os
import re
import subprocess
import sys

import httpx

from testbed.machine.system import wait_until
from tests.emulation import write
from tests.paths import ROOT


@contextlib.contextmanager
def live(folder, text, network, *options, start=True):
    """The presenter's link and the audience's. The run must have been stopped by the end."""
    write(folder, text, network)
    with serving(folder, "run", "scenario.yaml", "--out", "run", "--web", *options) as links:
        if start:
            httpx.post(links[0] + "start", trust_env=False)
        yield links


@contextlib.contextmanager
def serving(folder, *command):
    """The links of a command that serves the live view. It must have ended well by the end."""
    log = folder / "stderr"
    with log.open("w") as stderr:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "swanbed", *command, "--port", "0"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            stdout=subprocess.DEVNULL,
            stderr=stderr,
        )
    try:
        wait_until(
            lambda: "View only" in log.read_text() or process.poll() is not None, "links", 30
        )
        links = re.findall(r"http://127\.0\.0\.1:\S+", log.read_text())
        assert len(links) == 2, log.read_text()
        yield links
        assert process.wait(30) == 0, log.read_text()
    finally:
        process.kill()
        process.wait(30)


def state(link):
    return httpx.get(link + "state", trust_env=False).json()


def order(link, headers=None, /, **body):
    return httpx.post(link + "orders", json=body, headers=headers, trust_env=False)


def await_traffic(link):
    wait_until(lambda: state(link)["time_s"] > 1, "traffic", 60)


def link_on(page, a, b):
    return page.get_by_label(f"{a} to {b}:")
