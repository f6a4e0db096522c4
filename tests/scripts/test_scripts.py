"""The real scripts in a copy of the checkout, on a PATH whose Python, apt and sudo only record."""

import shutil
import subprocess
import tomllib
from collections import defaultdict
from itertools import chain

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.paths import ROOT

REAL = (
    "bash",
    "cp",
    "env",
    "find",
    "flock",
    "ls",
    "mkdir",
    "readlink",
    "rm",
    "sleep",
    "tail",
    "tee",
    "true",
)
FAKE = {
    "id": "echo 1000",
    "sudo": 'echo "sudo $*" >> "$LOG"; exec "$@"',
    "apt-get": 'for tool in iperf3 mnexec; do cp "$PATH/tc" "$PATH/$tool"; done; echo from apt',
    "python3": """
        case "$*" in
            *"-m venv"*) echo venv >> "$LOG"; mkdir "$4/bin"; cp "$0" "$4/bin/python"
                         : > "$4/pyvenv.cfg" ;;
            *"-m pip"*) echo "pip ${@: -1}" >> "$LOG"; echo from pip "$@"
                         exit "${PIP_STATUS:-0}" ;;
            *version_info*) exit "${TOO_OLD:-0}" ;;
            *"kernel --find") exit "${NO_KERNEL:-0}" ;;
            *tests.guest) echo guest >> "$LOG" ;;
            -P*) printf '%s\\n' "$PWD" "${SWANBED_SUDO:-}" "$@" ;;
        esac""",
} | dict.fromkeys(
    ("ovs-vswitchd", "mnexec", "iperf3", "tc", "ethtool", "ping", "nft", "unshare"), ""
)


class Machine:
    def __init__(self, home):
        self.home, self.bin, self.checkout = home, home / "bin", home / "my checkout"
        shutil.copytree(ROOT / "scripts", self.checkout / "scripts")
        (self.checkout / "pyproject.toml").write_text("one")
        self.bin.mkdir()
        for tool in REAL:
            (self.bin / tool).symlink_to(shutil.which(tool))
        for tool, body in FAKE.items():
            (self.bin / tool).write_text(f"#!/usr/bin/env bash\n{body}\n")
            (self.bin / tool).chmod(0o755)

    def start(self, script, *args, **env):
        env |= {"PATH": str(self.bin), "LOG": str(self.home / "log")}
        command = [self.checkout / "scripts" / script, *args]
        pipe = subprocess.PIPE
        return subprocess.Popen(command, cwd=self.home, env=env, stdout=pipe, stderr=pipe)

    def run(self, script, *args, **env):
        process = self.start(script, *args, **env)
        out, err = process.communicate()
        return process.returncode, out.decode().splitlines(), err.decode()

    def did(self):
        """What was installed, or run under sudo, since the last call."""
        log = self.home / "log"
        lines = log.read_text().splitlines() if log.exists() else []
        log.unlink(missing_ok=True)
        return [line.replace(str(self.checkout), ".") for line in lines]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_it_sets_up_once_then_only_runs(machine):
    ran = [str(machine.home), "1", "-P", "-m", "swanbed", "topo", "a b"]
    assert machine.run("swanbed", "topo", "a b")[:2] == (0, ran)
    assert machine.did() == ["venv", "pip ."]
    link = machine.home / "link"
    link.symlink_to(machine.checkout / "scripts/swanbed")
    assert machine.run(link, "topo", "a b") == (0, ran, "")
    assert machine.did() == []


def test_new_requirements_and_extras_install_again(machine):
    machine.run("swanbed")
    machine.run("setup", "dev")
    machine.run("setup", "test")
    machine.run("swanbed")
    assert machine.did() == ["venv", "pip .", "pip .[dev]"]
    (machine.checkout / "pyproject.toml").write_text("two")
    machine.run("swanbed")
    assert machine.did() == ["pip ."]


def test_an_extra_is_installed_once_and_keeps_the_others(machine):
    for level in ("base", "sweep", "remote", "sweep", "test", "pandas"):
        assert machine.run("setup", level)[0] == 0
    assert machine.did() == ["venv", "pip .", "pip .[sweep]", "pip .[remote]", "pip .[test]"]


def test_set_up_prints_a_few_lines_and_the_logs_end_only_if_it_fails(machine):
    (machine.bin / "iperf3").unlink()
    err = machine.run("swanbed")[2]
    assert all(line.startswith("swanbed: ") for line in err.splitlines())
    assert len(err.splitlines()) <= 6
    log = (machine.checkout / ".venv/setup.log").read_text()
    assert "from apt" in log and "from pip" in log
    err = machine.run("setup", "test", PIP_STATUS="1")[2]
    assert "from pip" in err and "setup.log" in err


def test_a_moved_checkout_gets_a_new_environment(machine):
    machine.run("swanbed")
    machine.did()
    machine.checkout = machine.checkout.rename(machine.home / "moved")
    machine.run("swanbed")
    assert machine.did() == ["venv", "pip ."]


def test_an_unfinished_set_up_starts_again(machine):
    status, out, err = machine.run("swanbed", PIP_STATUS="1")
    assert (status, out) == (1, [])
    assert "pip failed" in err
    assert machine.run("swanbed")[0] == 0
    assert machine.did() == ["venv", "pip ."] * 2


def test_set_ups_at_once_install_once(machine):
    processes = [machine.start("swanbed") for _ in range(4)]
    assert all(b"swanbed" in process.communicate()[0] for process in processes)
    assert machine.did() == ["venv", "pip ."]


def test_an_environment_made_by_hand_is_adopted(machine):
    venv = machine.home / "mine"
    (venv / "bin").mkdir(parents=True)
    shutil.copy(machine.bin / "python3", venv / "bin/python")
    (venv / "pyvenv.cfg").write_text("mine")
    machine.run("swanbed", SWANBED_VENV="mine")
    assert machine.did() == ["pip ."]
    assert (venv / "pyvenv.cfg").read_text() == "mine"
    assert not (machine.checkout / ".venv").exists()


def test_a_folder_of_other_things_is_left_alone(machine):
    (machine.home / "papers").mkdir()
    (machine.home / "papers/thesis").touch()
    assert "is not a virtual environment" in machine.run("swanbed", SWANBED_VENV="papers")[2]
    assert (machine.home / "papers/thesis").exists()


def test_an_old_python_is_explained(machine):
    status, _, err = machine.run("swanbed", TOO_OLD="1")
    assert status == 1
    assert "Python 3.11 or later" in err
    assert machine.did()[-1].endswith("python3.11-venv")  # as on Ubuntu 22.04


def test_only_missing_packages_are_installed(machine):
    (machine.bin / "iperf3").unlink()
    assert "from apt" not in machine.run("swanbed")[1]
    [install, optional] = [line for line in machine.did() if " install " in line]
    assert install.startswith("sudo env LC_ALL=C DEBIAN_FRONTEND=noninteractive apt-get")
    assert install.endswith("install -y --no-install-recommends iperf3")
    assert optional.endswith("recommends libtcmalloc-minimal4")


@pytest.mark.parametrize("absent", ["sudo", "apt-get"])
def test_without_the_means_to_install_it_warns_once(machine, absent):
    (machine.bin / "iperf3").unlink()
    (machine.bin / absent).unlink()
    status, _, err = machine.run("swanbed")
    assert status == 0
    assert "could not install iperf3" in err
    assert machine.run("swanbed")[2] == ""
    assert "could not install iperf3" in machine.run("setup")[2]


def apt_that(machine, body):
    """Make apt run `body` first, in which $LOG.busy is a file that the test may use."""
    (machine.bin / "iperf3").unlink()
    (machine.bin / "apt-get").write_text(f"#!/usr/bin/env bash\n{body}\n{FAKE['apt-get']}\n")


def test_it_waits_for_the_lock_on_apts_lists(machine):
    apt_that(
        machine,
        """if [[ $* == *update* ]]; then
            [[ -e $LOG.busy ]] && { : >"$LOG.lists"; exit; }
            : >"$LOG.busy"; echo "E: Could not get lock /var/lib/apt/lists/lock"; exit 100
        fi
        [[ -e $LOG.lists ]] || { echo "E: Unable to locate package iperf3"; exit 100; }""",
    )
    assert "waiting for another program" in machine.run("swanbed")[2]
    assert (machine.bin / "iperf3").exists()


@pytest.mark.parametrize(("update", "tried_again"), [(100, True), (0, False)])
def test_packages_are_given_up_only_if_fresh_lists_lack_them(machine, update, tried_again):
    apt_that(
        machine, f'[[ $* == *update* ]] && exit {update}; echo "E: Unable to locate"; exit 100'
    )
    first, second = ("could not install iperf3" in machine.run("swanbed")[2] for _ in range(2))
    assert (first, second) == (True, tried_again)


def test_packages_come_from_the_lock_and_a_renewed_one_installs_again(machine):
    for text in ("numpy==2.0", "numpy==2.1", "numpy==2.1"):
        (lock := machine.checkout / "requirements.lock").write_text(text)
        machine.run("swanbed")
    assert machine.did() == ["venv", "pip .", "pip ."]
    assert f"--constraint {lock} " in (machine.checkout / ".venv/setup.log").read_text()


def test_the_lock_pins_every_requirement_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = map(Requirement, (ROOT / "requirements.lock").read_text().splitlines()[1:])
    versions = defaultdict(list)
    for pin in pins:
        versions[canonicalize_name(pin.name)].append(str(pin.specifier).removeprefix("=="))
    for text in chain(project["dependencies"], *project["optional-dependencies"].values()):
        if (wanted := Requirement(text)).name != "swanbed":
            found = versions[canonicalize_name(wanted.name)]
            assert found and all(v in wanted.specifier for v in found), f"run scripts/lock: {text}"


def test_tests_run_under_sudo_or_without_emulation(machine):
    tests = str(machine.checkout / "tests")
    assert machine.run("test", "-k", "a b")[1][-3:] == [tests, "-k", "a b"]
    assert machine.did()[-1].startswith("sudo env PYTHONDONTWRITEBYTECODE=1")
    (machine.bin / "sudo").unlink()
    _, out, err = machine.run("test")
    assert "not emulation and not virtual and not boots" in out and "emulation" not in out
    assert "real clock need root or sudo, and are left out" in err
    assert "guest" in machine.did()


def test_without_a_kernel_the_tests_say_how_to_get_one(machine):
    status, _, err = machine.run("test", NO_KERNEL="1")
    assert (status, "scripts/swanbed kernel" in err, "guest" in machine.did()) == (0, True, False)


def test_a_compiler_is_installed_only_when_swanbed_asks_for_one(machine):
    def installs(*words):
        machine.run(*words)
        return any("flex" in line for line in machine.did())

    assert not installs("swanbed", "demo")
    assert installs("setup", "compiler")
