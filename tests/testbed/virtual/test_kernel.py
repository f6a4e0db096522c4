"""Building the kernel, from a tiny stand-in for Linux whose Makefile does as the real one."""

import os
import platform
import signal
import subprocess
import sys
import tarfile

import pytest

from experiments.emulation.clock import get_kernel
from testbed.machine.processes import command_line, descendants
from testbed.machine.system import wait_until
from testbed.virtual import kernel, kernel_build, self_check
from testbed.virtual.kernel_build import NEEDED
from testbed.virtual.self_check import check
from tests.paths import ROOT
from topos.errors import SwanbedError

MAKEFILE = """
allnoconfig:
\tgrep -v '%(without)s' $(KCONFIG_ALLCONFIG) > .config
linux:
\techo built >> %(folder)s/builds
\twhile [ -e %(folder)s/hold ]; do sleep 0.05; done
\t%(last)s
"""
LINK = "echo swanbed: random drop > mark; objcopy --add-section .mark=mark /bin/true linux"
BUILD = """
import pathlib, sys
from testbed.virtual import kernel, kernel_build
kernel_build.INSTALLED, kernel_build.TOOLS = pathlib.Path(sys.argv[1]), {}
kernel_build.NEEDED, kernel_build.self_check.check = (), lambda *_: None
print(kernel.build(lambda text: print(text, file=sys.stderr, flush=True)))
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for name in ("SWANBED_KERNEL", "SUDO_USER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(kernel_build, "TOOLS", {"make": "make"})
    monkeypatch.setattr(kernel_build, "NEEDED", ())  # the stand-in has nothing to patch,
    monkeypatch.setattr(self_check, "check", lambda *_: None)  # and does not boot


def source(folder, last=LINK, without="nothing"):
    (tree := folder / "linux-source-6.12/arch/um").mkdir(parents=True)
    (tree.parents[1] / "Makefile").write_text(
        MAKEFILE % {"folder": folder, "last": last, "without": without}
    )
    with tarfile.open(folder / "linux-source-6.12.tar.xz", "w:xz") as tar:
        tar.add(tree.parents[1], "linux-source-6.12")
    return folder / "linux-source-6.12.tar.xz"


def start(folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", BUILD, folder], **pipes)


def test_two_at_once_build_one_kernel(tmp_path):
    source(tmp_path)
    (tmp_path / "hold").touch()
    with start(tmp_path) as first:
        wait_until((tmp_path / "builds").exists, "the first build")
        with start(tmp_path) as second:
            waited = second.stderr.readline()
            (tmp_path / "hold").unlink()
            paths = {each.communicate(timeout=60)[0].strip() for each in (first, second)}
    assert "Waiting for another swanbed" in waited
    assert (paths, (tmp_path / "builds").read_text()) == ({str(kernel.find())}, "built\n")


@pytest.mark.parametrize("harm", [signal.SIGTERM, signal.SIGKILL])
def test_a_build_that_is_killed_leaves_no_kernel_or_compiler_and_can_start_again(tmp_path, harm):
    tarball = source(tmp_path)
    (tmp_path / "hold").touch()
    with start(tmp_path) as build:
        wait_until((tmp_path / "builds").exists, "the build")
        family = descendants(build.pid)
        build.send_signal(harm)
    wait_until(lambda: not any(map(command_line, family)), "make to end", 10)
    assert family and kernel.find() is None
    (tmp_path / "hold").unlink()
    assert kernel.build(print, tarball) == kernel.find()
    assert not (kernel.find().parent / "build").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"last": "false"}, r"make failed: .*Error 1 \(the rest is in .*build.log"),
        ({"without": "EGRESS"}, "too old, for it lacks NETFILTER_EGRESS"),
    ],
)
def test_a_build_that_fails_says_why_and_keeps_no_kernel(tmp_path, options, words):
    with pytest.raises(SwanbedError, match=words):
        kernel.build(print, source(tmp_path, **options))
    assert kernel.find() is None


def test_a_patch_that_does_not_fit_is_named_and_a_needed_one_stops_the_build(tmp_path, monkeypatch):
    tarball, said = source(tmp_path), []
    monkeypatch.setattr(kernel_build, "NEEDED", NEEDED)
    with pytest.raises(SwanbedError, match=r"depend on 06-rest.*does not fit.*Linux 6\.12"):
        kernel.build(said.append, tarball)
    assert sum("leaving out" in line for line in said) == 5
    assert not (tmp_path / "builds").exists()
    assert all((kernel_build.RECIPE / f"{name}.patch").exists() for name in NEEDED)


def test_a_kernel_that_fails_its_check_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(self_check, "check", check)
    with pytest.raises(SwanbedError, match=r"failed its check: .*kernel stopped"):
        kernel.build(print, source(tmp_path))
    assert kernel.find() is None


def test_ubuntus_package_with_its_bz2_tarball_builds(tmp_path):
    source(tmp_path)
    (inner := tmp_path / "package/usr/src/linux-source-6.5.0").mkdir(parents=True)
    with tarfile.open(inner / (name := "linux-source-6.5.0.tar.bz2"), "w:bz2") as tar:
        tar.add(tmp_path / "linux-source-6.12", inner.name)
    (inner.parent / name).symlink_to(f"{inner.name}/{name}")
    (about := tmp_path / "package/DEBIAN").mkdir(mode=0o755)
    (about / "control").write_text("Package: linux-source-6.5.0\nVersion: 1\nArchitecture: all\n")
    subprocess.run(["dpkg", "-b", about.parent, tmp_path / "u.deb"], check=True, timeout=60)
    assert kernel.build(print, tmp_path / "u.deb") == kernel.find()


def test_what_a_build_lacks_is_named_first(tmp_path, monkeypatch):
    (tmp_path / "notes.tar").write_text("no archive")
    with pytest.raises(SwanbedError, match="tar failed"):
        kernel.build(print, tmp_path / "notes.tar")
    with pytest.raises(SwanbedError, match="not a file"):
        kernel.build(print, tmp_path / "absent")
    monkeypatch.setattr(kernel_build, "TOOLS", {"no-such-flex": "flex"})
    with pytest.raises(SwanbedError, match=r"apt-get install flex.*SWANBED_KERNEL"):
        kernel.build(print)


def test_a_changed_recipe_has_another_place_in_the_cache(tmp_path, monkeypatch):
    before = kernel.cached_path()
    (tmp_path / "config").write_text("CONFIG_64BIT=y")
    monkeypatch.setattr(kernel, "RECIPE", tmp_path)
    assert kernel.cached_path() != before and kernel.cached_path().parent == before.parent


@pytest.mark.parametrize(
    ("offered", "chosen"),
    [
        ("linux-source linux-source-6.1 linux-source-6.12 linux-source-6.16", "linux-source-6.12"),
        ("linux-source-6.8.0 linux-source-6.11.0", "linux-source-6.11.0"),
        ("linux-source-5.15.0 linux-source-6.2.0 linux-source-6.5.0", "linux-source-6.5.0"),
        ("linux-source", None),
    ],
)
def test_a_tested_source_is_preferred_to_a_newer_one(offered, chosen):
    assert kernel_build.best(offered.split()) == chosen


def test_a_named_kernel_must_be_one(tmp_path, monkeypatch):
    monkeypatch.setenv("SWANBED_KERNEL", str(named := tmp_path / "linux"))
    with pytest.raises(SwanbedError, match="not a file"):
        kernel.find()
    named.write_bytes(b"\x7fELF")
    with pytest.raises(SwanbedError, match="may not execute"):
        kernel.find()
    named.chmod(0o755)
    with pytest.raises(SwanbedError, match="not the kernel that this swanbed builds"):
        kernel.find()


def test_arm_is_told_why_before_anything_is_built(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    with pytest.raises(SwanbedError, match="needs Linux on x86-64, and this is Linux on aarch64"):
        get_kernel()
    assert not os.path.exists(os.environ["XDG_CACHE_HOME"])  # noqa: PTH110


def test_a_machine_that_refuses_ptrace_is_told_why(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    # A process can have only one tracer, so asking twice is refused as a seccomp profile would.
    monkeypatch.setattr(
        kernel,
        "TRACE_ME",
        f"import ctypes; ctypes.CDLL(None).ptrace(0, 0, 0, 0); {kernel.TRACE_ME}",
    )
    with pytest.raises(SwanbedError, match="needs the ptrace system call"):
        get_kernel()
