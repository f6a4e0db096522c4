"""Build User-mode Linux from a distribution's source package. Nothing is installed."""

import contextlib
import math
import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from testbed.machine import system
from testbed.machine.processes import Tethered
from testbed.machine.requirements import search_path
from testbed.virtual import self_check
from topos.errors import InputError, SwanbedError

RECIPE = Path(__file__).with_name("kernel_recipe")
TOOLS = {
    "gcc": "gcc libc6-dev",
    "make": "make",
    "flex": "flex",
    "bison": "bison",
    "bc": "bc",
    "patch": "patch",
    "xz": "xz-utils",  # Debian packs the source with this,
    "bzip2": "bzip2",  # and Ubuntu with this
    "tc": "iproute2",
}
INSTALLED = Path("/usr/src")
TESTED = ((6, 12), (6, 1))  # best first
CPU_S = 500
FILES = 670  # about how many the compiler is given
DISK_BYTES = 2_500_000_000
LONGEST_S = 2 * 3600
# Without these the guest would boot, and then fail obscurely.
ESSENTIAL = ("UML_TIME_TRAVEL_SUPPORT", "HOSTFS", "OPENVSWITCH", "NETFILTER_EGRESS")
NEEDED = ("06-rest-a-spinning-process", "07-random-drop", "08-repeat-exactly")
"""The patches on which figures depend. The others speed up or mend only some versions of Linux."""
MARK = b"swanbed: repeats exactly"  # by which a kernel of this recipe is known
ENVIRONMENT = {  # so that one source and one compiler give one file, wherever they are
    "LC_ALL": "C",
    "KBUILD_BUILD_TIMESTAMP": "1970-01-01",
    "KBUILD_BUILD_USER": "swanbed",
    "KBUILD_BUILD_HOST": "swanbed",
}
INSTEAD = (
    "Get the tarball of Linux 6.12 from kernel.org and run `swanbed kernel --source FILE`, "
    "or use swanbed's Dockerfile"
)

Say = Callable[[str], None]


def build(source: Path | None, work: Path, log: Path, say: Say) -> Path:
    """Build in the empty folder `work`, and return the kernel's file there.

    `source` is a tarball or Debian package; None takes the distribution's.
    """
    _require_tools_and_space(source, work)
    cores = len(os.sched_getaffinity(0))
    say(
        f"Building the virtual clock's kernel, which is done once. On {cores} "
        f"core{'s' if cores > 1 else ''} it takes about {_minutes(60 + CPU_S / cores)}."
    )
    log.write_bytes(b"")
    tree = _unpack(source or _distributions_source(work, log, say), work, log, say)
    _patch(tree, log, say)
    shutil.copy(RECIPE / "config", tree / "swanbed.config")  # make cannot take every path
    _step(["make", "ARCH=um", "KCONFIG_ALLCONFIG=swanbed.config", "allnoconfig"], tree, log)
    chosen = (tree / ".config").read_text().split()
    if lacking := [name for name in ESSENTIAL if f"CONFIG_{name}=y" not in chosen]:
        raise SwanbedError(f"that Linux is too old, for it lacks {', '.join(lacking)}. {INSTEAD}")
    _step(["make", "ARCH=um", f"-j{cores}", "linux"], tree, log, _Progress(log, say))
    _step(["strip", "-o", "swanbed-kernel", "linux"], tree, log)
    say("  checking the new kernel")
    try:
        self_check.check(tree / "swanbed-kernel", work)
    except SwanbedError as error:
        raise SwanbedError(f"the new kernel failed its check: {error}. {INSTEAD}") from None
    with (tree / "swanbed-kernel").open("rb") as file:
        os.fsync(file.fileno())  # a power cut must not leave half a kernel in the cache
    return tree / "swanbed-kernel"


def best(names: Iterable[str]) -> str | None:
    """Choose among names such as linux-source-6.12: a tested version, or else the newest."""
    versions = {
        name: (int(match[1]), int(match[2]))
        for name in sorted(names)
        if (match := re.match(r"linux-source-(\d+)\.(\d+)", name))
    }
    rank = {version: len(TESTED) - place for place, version in enumerate(TESTED)}
    return max(versions, key=lambda n: (rank.get(versions[n], 0), versions[n]), default=None)


def missing_tools() -> list[str]:
    """Return the programs that a build needs and this machine lacks."""
    return [tool for tool in TOOLS if not shutil.which(tool, path=search_path())]


def _require_tools_and_space(source: Path | None, work: Path) -> None:
    if source and not source.is_file():
        raise InputError(f"{source} is not a file")
    if missing := missing_tools():
        raise SwanbedError(
            f"building the virtual clock's kernel needs {', '.join(missing)}. Run `sudo apt-get "
            f"install {' '.join(TOOLS[tool] for tool in missing)}`, or set SWANBED_KERNEL to a "
            "kernel that `swanbed kernel` built on another machine"
        )
    if re.search(r"[\s:]", str(work.resolve())):
        raise SwanbedError(
            f"Linux cannot be built in {work}, whose name has a space or a colon. "
            "Set XDG_CACHE_HOME to another folder"
        )
    if (free := shutil.disk_usage(work).free) < DISK_BYTES:
        raise SwanbedError(
            f"building the kernel needs {DISK_BYTES / 1e9:g} GB for a while, and {work.parent} has "
            f"{free / 1e9:.1f} GB free. Make room, or set XDG_CACHE_HOME to another folder"
        )


def _distributions_source(work: Path, log: Path, say: Say) -> Path:
    if installed := best(file.name for file in INSTALLED.glob("linux-source-*.tar.*")):
        return INSTALLED / installed
    offered = system.run("apt-cache", "pkgnames", "linux-source") if shutil.which("apt") else ""
    if not (package := best(offered.split())):
        raise SwanbedError(
            "no linux-source package was found. On Debian or Ubuntu, run `sudo apt-get update`. "
            "Elsewhere, get the tarball of Linux 6.12 and run `swanbed kernel --source FILE`"
        )
    say(f"  downloading {package}")
    try:
        _step(["apt-get", "download", package], work, log)
    except SwanbedError as error:
        raise SwanbedError(f"{error}. Old package lists need `sudo apt-get update`") from None
    return next(work.glob("*.deb"))


def _unpack(source: Path, work: Path, log: Path, say: Say) -> Path:
    say(f"  unpacking {source.name}")
    tarball = source.resolve()
    if source.suffix == ".deb":
        _step(["dpkg", "-x", str(tarball), "package"], work, log)
        tarball = min((work / "package").rglob("linux-source-*.tar.*"), default=tarball)
    (tree := work / "linux").mkdir()
    unpack = ["tar", "--extract", "--no-same-owner", "--strip-components=1", f"--file={tarball}"]
    _step(unpack, tree, log)
    if not (tree / "arch/um").is_dir():
        raise InputError(f"{source} does not hold the source of Linux")
    return tree


def _patch(tree: Path, log: Path, say: Say) -> None:
    for patch in sorted(RECIPE.glob("*.patch")):
        apply = ["patch", "--strip=1", "--force", "--fuzz=1", f"--input={patch}"]
        try:
            _step([*apply, "--dry-run"], tree, log)
        except SwanbedError:
            if patch.stem in NEEDED:
                raise SwanbedError(
                    f"figures depend on {patch.name}, which does not fit that Linux. {INSTEAD}"
                ) from None
            say(f"  leaving out {patch.name}: it does not fit, and runs are right without it")
        else:
            _step(apply, tree, log)


def _step(
    command: list[str], folder: Path, log: Path, each_second: Callable[[], None] = lambda: None
) -> None:
    """Run a command that ends with us, however we end. Raises `SwanbedError` if it fails."""
    # The user's own flags for make or the compiler are not meant for a kernel.
    kept = {k: v for k, v in os.environ.items() if not k.endswith("FLAGS") and k != "ARCH"}
    step = Tethered(command, log, cwd=folder, env=kept | {"PATH": search_path(), **ENVIRONMENT})
    try:
        for _ in range(LONGEST_S):
            with contextlib.suppress(subprocess.TimeoutExpired):
                if step.process.wait(1) == 0:
                    return
                raise SwanbedError(
                    f"the kernel was not built, because {command[0]} failed: "
                    f"{system.last_line(log)} (the rest is in {log})"
                )
            each_second()
        raise SwanbedError(f"{command[0]} did not finish in {LONGEST_S} s (see {log})")
    finally:
        step.kill()


class _Progress:
    """Counts the compiled files in `log`, and says so at each tenth of them."""

    def __init__(self, log: Path, say: Say) -> None:
        self._log, self._say = log, say
        self._began = time.monotonic()
        self._tenths = 0

    def __call__(self) -> None:
        done = self._log.read_bytes().count(b"\n  CC ") / FILES
        if self._tenths < (tenths := min(int(10 * done), 9)):
            self._tenths = tenths
            left_s = (time.monotonic() - self._began) * (1 - done) / done
            self._say(f"  compiling: {10 * tenths}%, about {_minutes(left_s)} left")


def _minutes(seconds: float) -> str:
    return f"{max(math.ceil(seconds / 60), 1)} min"
