"""`run --host` and `fetch`, against a real sshd on loopback."""

import io
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tarfile
import tomllib

import pytest

from experiments import archive
from experiments.loader.file import load_scenario
from experiments.simulation.run import simulate
from swanbed.cli.main import main
from swanbed.remote import archives, job
from tests import sshd
from tests.emulation import LINE, write
from tests.paths import ROOT
from tests.portable import WITHOUT_LINUX
from topos.errors import SwanbedError

SCENARIO = """
topology: 5dc
duration: 3s
traffic: [{src: LA, dst: NY, protocol: udp, demand: 400Mbps}]
events: [{at: 1s, link_down: [HK, LA]}]
expect: [{throughput: {min: 100Mbps}}]
"""
# It waits on the server, and only there, for as long as the file `hold` exists.
SCHEME = """
import pathlib, time

def half(problem):
    hold = pathlib.Path.home() / "hold"
    for _ in range(1200):
        if hold.exists():
            print("holding", flush=True)
            time.sleep(0.05)
    return {f: {problem.tunnels[f.pair][0]: d / 2} for f, d in problem.demands.items()}
"""
ODD = "it's $(touch injected) `touch injected`"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    pytest.importorskip("paramiko")
    if not sshd.SSHD or not shutil.which("ssh-keygen"):
        pytest.skip("needs sshd, which .ci/run provides")
    with sshd.running(tmp_path_factory.mktemp("sshd")) as site:
        yield site


@pytest.fixture
def site(server, tmp_path, monkeypatch):
    server.client_home(tmp_path)
    sshd.move_home(tmp_path, monkeypatch)
    monkeypatch.setenv("PYTHONPATH", str(sshd.ROOT), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    (tmp_path / f"{ODD}.yaml").write_text(SCENARIO + f"control: {{scheme: {ODD}.py:half}}")
    (tmp_path / f"{ODD}.py").write_text(SCHEME)
    yield server
    (server.home / "hold").unlink(missing_ok=True)
    assert not list(server.home.rglob("injected"))


@pytest.fixture
def swanbed(monkeypatch, capsys):
    def call(*words):
        monkeypatch.setattr(sys, "argv", ["swanbed", *map(str, words)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code or 0, *capsys.readouterr()

    return call


def run_on(site, *more):
    own = f"~/{site.swanbed.name}"
    return ["run", f"{ODD}.yaml", "--host", "lab", "--remote-swanbed", own, "--allow-code", *more]


def held_run(site):
    """A client whose run has begun and cannot end, and the run's id."""
    (site.home / "hold").touch()
    command = [sys.executable, "-c", WITHOUT_LINUX, *run_on(site, "--simulate")]
    client = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    job_id = next(line for line in client.stderr if "swanbed fetch" in line).split()[-1]
    assert "holding\n" in client.stderr
    return client, job_id


def test_a_remote_run_gives_what_a_local_one_does(site, swanbed, tmp_path):
    missed = "expect=[{throughput: {min: 300Mbps}}]"
    options = ["--simulate", "--duration", "2s", "--set", missed, "--junit", "j.xml", "--json"]
    status, out, err = swanbed(*run_on(site, *options, "--out", "got"))
    assert status == 1 and "missed 1 of 1" in err, err
    assert "into lab:" in err and "link down" in err
    assert json.loads(out)["scenario"]["duration_s"] == 2
    assert 'failures="1"' in (tmp_path / "j.xml").read_text()
    assert (tmp_path / "got/report.html").exists()
    again = load_scenario("got")
    assert again.control.scheme.startswith(f"{tmp_path}/got/schemes/")
    assert again.control.scheme.endswith(f"/{ODD}.py:half")
    simulate(again, tmp_path / "here")
    assert (tmp_path / "got/samples.csv").read_text() == (tmp_path / "here/samples.csv").read_text()


def test_a_dropped_connection_loses_nothing(site, swanbed, tmp_path):
    relay = f"sh -c 'echo $$ >relay; exec ssh -F {tmp_path}/.ssh/lab.conf"
    relay += f" -o UserKnownHostsFile={tmp_path}/.ssh/known -W %h:%p gate'"
    site.client_home(tmp_path, f"Host lab\n ProxyCommand {relay}")
    client, job_id = held_run(site)
    os.kill(int((tmp_path / "relay").read_text()), signal.SIGKILL)
    err = client.communicate(timeout=30)[1]
    assert client.returncode == 1 and "Traceback" not in err
    assert "lost the connection" in err and f"swanbed fetch --host lab {job_id}" in err
    site.client_home(tmp_path)
    listed = json.loads(swanbed("fetch", "--host", "lab", "--json")[1])
    assert {"id": job_id, "state": "running"} in listed
    (site.home / "hold").unlink()
    status, out, err = swanbed("fetch", "--host", "lab", job_id)
    assert status == 0 and "Expectations: met" in out, err
    assert (tmp_path / "runs" / job_id / "samples.csv").exists()
    assert swanbed("fetch", "--host", "lab", job_id)[0] == 2  # it never overwrites
    assert swanbed("fetch", "--host", "lab", "../..")[0] == 2


def test_ctrl_c_stops_the_run_and_keeps_what_there_is(site, swanbed, tmp_path):
    client, job_id = held_run(site)
    client.send_signal(signal.SIGINT)
    assert "stopping" in client.communicate(timeout=30)[1]
    status, _, err = swanbed("fetch", "--host", "lab", job_id, "--out", "part")
    assert status == 1 and "interrupted" in err
    assert (tmp_path / "part/summary.json").exists()


def test_an_emulation_is_sent_with_no_import_of_linux(site):
    site.home.joinpath("fake").write_text('#!/bin/sh\ncp "$2/job.json" seen; echo sorry; exit 2\n')
    site.home.joinpath("fake").chmod(0o755)
    words = run_on(site, "--remote-swanbed", "./fake", "--scale", "0.002", "--pcap", "LA,NY")
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_LINUX, *words], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 1 and "sorry" in done.stderr and "Traceback" not in done.stderr
    sent = json.loads((site.home / "seen").read_text())
    assert sent["captured"] == [["LA", "NY"]] and sent["scenario"]["emulation"]["scale"] == 0.002


def test_a_killed_run_is_lost_and_not_awaited(site, swanbed):
    site.home.joinpath("doomed").write_text("#!/bin/sh\nkill -9 $PPID\n")
    site.home.joinpath("doomed").chmod(0o755)
    status, _, err = swanbed(*run_on(site, "--remote-swanbed", "./doomed"))
    assert status == 1 and "was killed" in err
    assert "lost" in swanbed("fetch", "--host", "lab")[1]


def test_this_swanbed_is_sent_once_and_set_up(site, swanbed, monkeypatch):
    files = {"scripts/setup": b'ensure() { echo "set up $1"; }; python=false'}
    monkeypatch.setattr(archives, "own_files", lambda: files)
    first, second = (swanbed("run", "smoke", "--simulate", "--host", "lab")[2] for _ in "12")
    assert "Sending" in first and "Sending" not in second and "set up base" in second
    files["new"] = b""
    assert "Sending" in swanbed("run", "smoke", "--simulate", "--host", "lab")[2]


def test_a_job_needs_none_of_the_clients_files(tmp_path):
    """The other tests' server shares a disk with its client."""
    client, folder = tmp_path / "client", tmp_path / "job"
    text = "duration: 1s\ntraffic: [{src: A, dst: B, demand: 40}]\ncontrol: {scheme: s.py:half}"
    write(client, text, LINE)
    (client / "s.py").write_text(SCHEME)
    files = job.RunRequest(
        scenario=load_scenario(str(client / "scenario.yaml")), simulate=True
    ).files()
    shutil.rmtree(client)
    archive.unpack(io.BytesIO(archive.pack(files)), folder)
    job._play(job.RunRequest.read((folder / "job.json").read_bytes()), folder)
    assert ",A,B,elastic,20," in (folder / "results/samples.csv").read_text()


def test_a_wheel_sends_what_a_checkout_does(tmp_path):
    for package in archives.PACKAGES:
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(sshd.ROOT / package, tmp_path / package, ignore=ignore)
    wheel, checkout = archives.own_files(tmp_path), archives.own_files()
    for files in (wheel, checkout):
        needs = tomllib.loads(files.pop("pyproject.toml").decode())["project"]["dependencies"]
        assert "highspy" in str(needs) and "pytest" not in str(needs)
    assert wheel == checkout and b"ensure()" in wheel["scripts/setup"]


@pytest.mark.parametrize(
    ("lines", "refusal"),
    [
        ("", "is unknown"),
        ("{name} {other}", "has changed"),
        ("{name} {key}@revoked * {key}", "is revoked"),
        ("*,!*127.0.0.1* {key}", "is unknown"),
        ("@cert-authority * {other}|1|damaged|line a b\n[127.0.0.?]:* {key}", None),
        ("{name} {second}", None),
        ("127.0.0.1 {second}", None),  # ssh, too, falls back on the name without its port
        ("127.0.0.1 {other}", "is unknown"),
        ("127.0.0.1 {key}{name} {other}", "has changed"),
        ("127.0.0.1 {key}@revoked 127.0.0.1 {key}", "is revoked"),
        ("@cert-authority * {key}", "ssh -o HostKeyAlgorithms=ssh-ed25519 lab"),
    ],
)
def test_only_a_known_host_key_is_accepted(site, swanbed, tmp_path, lines, refusal):
    keys = {"key": site.host_key, "second": site.second_host_key}
    text = lines.format(name=site.name, other=(site.folder / "key.pub").read_text(), **keys)
    (tmp_path / ".ssh/known").write_text(text)
    status, _, err = swanbed("fetch", "--host", "lab")
    assert status == bool(refusal) and (refusal or "") in err, err
    assert (tmp_path / ".ssh/known").read_text() == text


def test_hashed_names_and_a_jump_host(site, swanbed, tmp_path):
    site.client_home(tmp_path, "Host lab\n ProxyJump gate")
    subprocess.run(["ssh-keygen", "-H", "-f", ".ssh/known"], check=True, capture_output=True)
    before = (site.folder / "sshd.log").read_text().count("Accepted")
    assert swanbed("fetch", "--host", "lab")[0] == 0
    assert (site.folder / "sshd.log").read_text().count("Accepted") == before + 2


def test_a_locked_key_needs_the_agent(site, swanbed, tmp_path, monkeypatch):
    shutil.copy(site.folder / "locked", tmp_path / ".ssh/id_ed25519")
    host = f"{site.user}@127.0.0.1:{site.port}"
    status, _, err = swanbed("fetch", "--host", host)
    assert status == 1 and "is locked" in err and "ssh-add" in err
    monkeypatch.setenv("SSH_AUTH_SOCK", "agent")
    with subprocess.Popen(["ssh-agent", "-D", "-a", "agent"], stdout=subprocess.DEVNULL) as agent:
        try:
            sshd.wait_for((tmp_path / "agent").exists)
            subprocess.run(["ssh-add", "-q", site.folder / "key"], check=True, timeout=30)
            assert swanbed("fetch", "--host", host)[0] == 0
        finally:
            agent.terminate()


def test_a_silent_server_is_given_up(site, swanbed, monkeypatch):
    monkeypatch.setattr("swanbed.remote.connection.CONNECT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        status, _, err = swanbed("fetch", "--host", f"127.0.0.1:{mute.getsockname()[1]}")
    assert status == 1 and "no answer in time" in err


@pytest.mark.parametrize(
    "more",
    [
        ["--web"],
        ["--host", "lab;x"],
        ["--host", "lab:70000"],
        ["--set", "control.scheme=nothing"],
        ["--out", ".ssh"],
        ["--out", ".ssh/config/below"],
    ],
)
def test_bad_input_is_refused_before_connecting(site, swanbed, more):
    before = (site.folder / "sshd.log").read_text().count("Accepted")
    assert swanbed(*run_on(site, *more))[0] == 2
    assert (site.folder / "sshd.log").read_text().count("Accepted") == before


def test_missing_programs_are_named(site, swanbed, monkeypatch):
    status, _, err = swanbed(*run_on(site, "--remote-swanbed", ODD))
    assert status == 1 and f"no program {ODD}" in err
    monkeypatch.setitem(sys.modules, "paramiko", None)
    assert "pip install 'paramiko>=" in swanbed("fetch", "--host", "lab")[2]


@pytest.mark.parametrize("name", ["../x", "a/../../x"])
def test_a_fetched_name_outside_the_folder_is_refused(tmp_path, name):
    with pytest.raises(SwanbedError, match="outside the destination"):
        archive.unpack(io.BytesIO(archive.pack({name: b""})), tmp_path / "out")
    assert not (tmp_path / "x").exists()


def test_only_plain_files_are_fetched_and_all_into_the_folder(tmp_path):
    packed, link = io.BytesIO(), tarfile.TarInfo("link")
    link.type, link.linkname = tarfile.SYMTYPE, "good"
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for member in tarfile.TarInfo("good"), tarfile.TarInfo(f"{tmp_path}/x"), link:
            tar.addfile(member)
    packed.seek(0)
    archive.unpack(packed, out := tmp_path / "out")
    files = {file for file in tmp_path.rglob("*") if not file.is_dir()}
    assert files == {out / "good", out.joinpath(*tmp_path.parts[1:], "x")}


def test_an_archive_that_is_cut_short_leaves_nothing(tmp_path):
    packed = archive.pack({"first": b"1", "second": os.urandom(100_000)})
    with pytest.raises(SwanbedError, match="cannot unpack"):
        archive.unpack(io.BytesIO(packed[:50_000]), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_sudo_that_wants_a_password_is_explained(tmp_path, monkeypatch):
    (tmp_path / "sudo").write_text(f'#!/bin/sh\nprintf %s "$1" >"{tmp_path}/asked"; exit 1\n')
    (tmp_path / "sudo").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    real = load_scenario("smoke").with_emulation(clock="real")
    with pytest.raises(SwanbedError, match="NOPASSWD"):
        job._play(job.RunRequest(scenario=real, simulate=False), tmp_path)
    assert (tmp_path / "asked").read_text() == "-n"


def test_the_wheels_copy_of_the_set_up_script_is_current():
    root = ROOT
    assert (root / "swanbed/remote/setup.sh").read_text() == (root / "scripts/setup").read_text()
