"""The swanbed command in a process of its own, forked from one that has done the slow imports."""

import contextlib
import multiprocessing
import os
import runpy
import shutil
import signal
import sys
from pathlib import Path

from testbed.machine import system

CLONE_NEWNS = 0x20000
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(
    [
        *("pytest", "swanbed.cli.main", "swanbed.api", "experiments.emulation.run"),
        *("experiments.simulation.run", "experiments.report.page"),
    ]
)


class Command:
    """Runs in `folder`, inside the context managers that `setting` makes when each is called."""

    def __init__(self, folder, line, *setting, name="command"):
        self._errors = folder / f"{name}.stderr"
        self._process = CONTEXT.Process(target=_main, args=(self._errors, line, setting))

    def __enter__(self):
        self._process.start()
        self.pid = self._process.pid
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.join(30)

    def wait_for(self, condition, what):
        def reached():
            assert self._process.is_alive(), self._errors.read_text()
            with contextlib.suppress(FileNotFoundError):
                return condition()

        system.wait_until(reached, what, 60)

    def outcome(self):
        """The exit status, and the last line of stderr."""
        self._process.join(60)
        self.errors = self._errors.read_text()
        assert "Traceback" not in self.errors, self.errors
        return self._process.exitcode, self.errors.strip().rpartition("\n")[2]


def _main(errors, line, setting):
    os.chdir(errors.parent)
    for number, file in ((1, errors.with_suffix(".stdout")), (2, errors)):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), number)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job's is ignored
    sys.argv = ["swanbed", *line.split()]
    with contextlib.ExitStack() as stack:
        for make in setting:
            stack.enter_context(make())
        runpy.run_module("swanbed", run_name="__main__")


@contextlib.contextmanager
def signalled(number, action, name, nth=1):
    """A real signal, just before the `nth` time that the file `name` is opened or put in place."""
    seen = []

    def hook(event, arguments):
        if event == action and any(str(path).endswith(name) for path in arguments[:2]):
            seen.append(event)
            if len(seen) == nth:
                signal.raise_signal(number)

    sys.addaudithook(hook)
    yield


@contextlib.contextmanager
def small_disk(kilobytes):
    """The folder `disk`, for this process alone. What it holds at the end is copied to `kept`."""
    assert system.libc.unshare(CLONE_NEWNS) == 0
    system.run("mount", "--make-rprivate", "/")
    Path("disk").mkdir()
    system.run("mount", "-t", "tmpfs", "-o", f"size={kilobytes}k", "tmpfs", "disk")
    try:
        yield
    finally:
        shutil.copytree("disk", "kept")


@contextlib.contextmanager
def beside(pid, variables):
    """In the network namespace of `pid`, with these in the environment."""
    os.environ.update(variables)
    with system.in_namespace(pid):
        yield
