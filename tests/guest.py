"""Run the virtual clock's tests, as an ordinary user: `python -m tests.guest [PYTEST ARGUMENTS]`.

Those marked `datapath` or `virtual` run inside guests, many to a boot and one guest on each core.
Those marked `boots` then run outside, since they start and kill guests of their own.
"""

import os
import pwd
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from experiments.batch.runner import cores
from testbed.virtual import kernel
from testbed.virtual.guest import FOLDER, Guest
from testbed.virtual.sandbox import KEEP_MEMORY
from tests.paths import ROOT
from topos.errors import SwanbedError

PYTEST = [sys.executable, "-B", "-m", "pytest"]
NO_TESTS = 5  # pytest's status when the arguments select none
MOST_GUESTS = 4
LONGEST_S = 7200  # of a guest's clock


def files_marked(*markers):
    """Collecting every file would take a guest a minute."""
    pattern = re.compile(rf"mark\.({'|'.join(markers)})\b")
    files = sorted((ROOT / "tests").rglob("test_*.py"))
    return [str(file.relative_to(ROOT)) for file in files if pattern.search(file.read_text())]


def in_a_guest(share, arguments):
    """Run one share of the tests, print their report, and return pytest's status."""
    folder = Path(tempfile.mkdtemp(prefix="swanbed-guest-"))
    command = [*PYTEST, "-m", "datapath or virtual", f"--share={share}", "-o", "timeout=1800"]
    command += [f"--basetemp={FOLDER}/tests", *arguments]
    environment = {"GLIBC_TUNABLES": KEEP_MEMORY, "OPENBLAS_NUM_THREADS": "1", "LC_ALL": "C.UTF-8"}
    printed = b""
    with Guest(kernel.find(), command, folder, folder / "kernel.log", None, environment) as guest:
        try:
            for data in guest.output(LONGEST_S):
                printed += data
        except SwanbedError as error:
            printed += f"\n{error}\n".encode()
    print(f"Guest {share}:\n{printed.decode(errors='replace')}", flush=True)
    if guest.status in (0, NO_TESTS):
        subprocess.run(["rm", "-rf", folder], check=True)
    else:
        print(f"What that guest calls {FOLDER} is kept in {folder}.")
    return 1 if guest.status is None else guest.status


def drop_root():
    """Start again as `nobody`, who is shown the code and the kernel even if they are in /root."""
    needed = {ROOT, *map(Path, (sys.prefix, sys.base_prefix)), kernel.find()}
    hidden = {}
    for path in sorted(path.resolve() for path in needed):
        if closed := [up for up in path.parents if not up.stat().st_mode & 0o001]:
            hidden.setdefault(closed[-1], []).append(path)
    lines = ["set -e"]
    for top, paths in hidden.items():
        # In a private mount namespace, the closed folder gives way to one with only these paths.
        lines += [f"cd {shlex.quote(str(top))}", 'mount -t tmpfs -o mode=755 tmpfs "$PWD"']
        for path in paths:
            inner, whole = (shlex.quote(str(each)) for each in (path.relative_to(top), path))
            make = "mkdir -p" if path.is_dir() else "install -D /dev/null"
            lines += [f"[ -e {whole} ] || {make} {whole}", f"mount -c --bind {inner} {whole}"]
    user = pwd.getpwnam("nobody")
    ids = [f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
    lines += [f"cd {shlex.quote(str(ROOT))}", f'exec setpriv {" ".join(ids)} "$@"']
    again = [sys.executable, "-B", "-m", "tests.guest", *sys.argv[1:]]
    environment = os.environ | {"HOME": user.pw_dir, "SWANBED_KERNEL": str(kernel.find())}
    command = ["unshare", "--mount", "sh", "-c", "\n".join(lines), "sh", *again]
    os.execvpe("unshare", command, environment)


def main():
    os.chdir(ROOT)
    if not kernel.find():
        sys.exit("The virtual clock's kernel is not built. `scripts/swanbed kernel` builds it.")
    if os.geteuid() == 0:
        drop_root()
    arguments, count = sys.argv[1:], min(cores(), MOST_GUESTS)
    named = any(Path(word.partition("::")[0]).exists() for word in arguments)
    files = [] if named else files_marked("datapath", "virtual")
    outside = [*PYTEST, "-m", "boots", "-n", str(count), *arguments]
    outside += [] if named else files_marked("boots")
    with ThreadPoolExecutor(count) as pool:  # those outside begin once the first guest is done
        jobs = [
            pool.submit(in_a_guest, f"{n + 1}/{count}", arguments + files) for n in range(count)
        ]
        jobs.append(pool.submit(lambda: subprocess.run(outside).returncode))
    statuses = [job.result() for job in jobs]
    sys.exit(max((status for status in statuses if status != NO_TESTS), default=NO_TESTS))


if __name__ == "__main__":
    main()
