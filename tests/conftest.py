"""Property tests try the same examples on every run. Emulation tests allow for a noisy machine."""

import json
import shutil

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "swanbed",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],  # A busy machine is not a failure.
)
settings.load_profile("swanbed")


class MachineStalled(Exception):
    """A failure that says nothing of the code. Only this kind is tried again, twice at most."""


def pytest_addoption(parser):
    parser.addoption("--share", metavar="K/N", help="Run only the Kth of every N tests.")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if share := config.getoption("share"):
        part, parts = map(int, share.split("/"))
        items[:] = items[part - 1 :: parts]


def pytest_itemcollected(item):
    if item.get_closest_marker("emulation"):
        item.add_marker(pytest.mark.flaky(reruns=2, only_rerun=["MachineStalled"]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    except Exception as failure:
        folder = item.funcargs.get("tmp_path")
        if item.get_closest_marker("emulation") and folder and stalled(folder):
            raise MachineStalled(str(failure)) from failure
        raise


def pytest_terminal_summary(terminalreporter):
    retried = sorted({report.nodeid for report in terminalreporter.stats.get("rerun", ())})
    terminalreporter.write_line(f"Tests retried after the machine stalled: {len(retried)}")
    for name in retried:
        terminalreporter.write_line(f"  {name}")


def stalled(folder):
    """By the heartbeat alone: a run that is degraded for any other reason may show a fault."""
    for health in folder.rglob("health.jsonl"):
        seconds = [json.loads(line).get("stalls_s", ()) for line in health.read_text().splitlines()]
        stalls = [stall for second in seconds for stall in second]
        if max(stalls, default=0) >= 0.08 or sum(stalls) >= 0.03 * len(seconds) > 0:
            return True
    return False


@pytest.fixture
def page():
    """Fails the test on a console error, a dialog, or a request to another host."""
    from playwright.sync_api import sync_playwright  # slow, and few tests need it

    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium, which .ci/run installs")
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        own = ("http://127.0.0.1:", "file:", "blob:")
        page.on("request", lambda r: r.url.startswith(own) or faults.append(r.url))
        yield page
        browser.close()
    assert not faults
