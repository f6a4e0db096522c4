"""Where paramiko and ssh differ, swanbed does as ssh does."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from tests import sshd
from tests.portable import WITHOUT_LINUX
from topos.errors import InputError, SwanbedError

pytest.importorskip("paramiko")

from swanbed.remote import connection
from swanbed.remote.connection import Dropped, connect
from swanbed.remote.target import Target

needs_ssh = pytest.mark.skipif(not shutil.which("ssh"), reason="needs OpenSSH's client")
needs_sshd = pytest.mark.skipif(not sshd.SSHD, reason="needs sshd, which .ci/run provides")


@pytest.fixture
def config(tmp_path, monkeypatch):
    sshd.move_home(tmp_path, monkeypatch)
    return tmp_path / ".ssh/config"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sshd")
    sshd.new_key(folder / "authority")
    with sshd.running(folder, f"MaxAuthTries 2\nTrustedUserCAKeys {folder}/authority.pub") as site:
        yield site


@pytest.fixture
def server(site, config, tmp_path):
    site.client_home(tmp_path)
    with connect(Target("lab")) as server:
        yield server


@needs_ssh
def test_the_address_wins_over_the_settings(config):
    config.write_text("Host l?b\n HostName Real\n User bob\n Port 23\n IdentitiesOnly=true\n")
    usual, given = Target("lab"), Target("ada@lab:22")
    assert (usual.user, usual.key_name, usual.identities_only) == ("bob", "[real]:23", True)
    assert (given.user, given.key_name, given.login) == ("ada", "real", "-p 22 ada@lab")


@needs_ssh
def test_commands_and_files_keep_their_text(config):
    config.write_text(
        "Host lab\n ProxyCommand via a~b 5%% %r@%h\n ProxyJump gate\n HostName %h.example\n"
        ' User ada\n IdentityFile "~/my k~1-%n"\n CertificateFile ${HOME}/%r-%p\n'
        ' UserKnownHostsFile "/a b" /%k-%%\n GlobalKnownHostsFile none\n HostKeyAlias Lab2\n'
    )
    target, home = Target("lab"), config.parents[1]
    assert (target.proxy_command, target.jump) == ("via a~b 5% ada@lab.example", None)
    assert (target.identities, target.certificates) == ((home / "my k~1-lab",), (home / "ada-22",))
    assert (target.key_name, *map(str, target.known_hosts)) == ("lab2", "/a b", "/lab2-%")


@needs_ssh
def test_a_chain_of_jumps_is_followed_from_its_far_end(config):
    config.write_text("Host lab\n ProxyJump first,ssh://ada@second:23\nHost second\n ProxyJump x")
    second = Target("lab").jump
    assert (second.user, second.hostname, second.port) == ("ada", "second", 23)
    assert (second.jump.hostname, second.jump.jump) == ("first", None)


@needs_ssh
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("IdentityFile %z", "%z"),
        ("\nPrt 22", "config: line 2: Bad configuration option: prt"),
        ("Host lab\n ProxyJump gate\nHost gate\n ProxyJump lab", "round in a circle"),
    ],
)
def test_bad_settings_are_named(config, text, message):
    config.write_text(text)
    with pytest.raises(InputError, match=message):
        Target("lab")


def test_a_missing_or_stuck_ssh_is_named(tmp_path, monkeypatch):
    sleep = shutil.which("sleep")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SwanbedError, match="install openssh-client"):
        Target("lab")
    (tmp_path / "ssh").write_text(f"#!/bin/sh\nexec {sleep} 30\n")
    (tmp_path / "ssh").chmod(0o755)
    monkeypatch.setattr("swanbed.remote.target.SETTINGS_S", 0.1)
    with pytest.raises(SwanbedError, match="had not ended"):
        Target("lab")


@needs_sshd
def test_a_command_that_reads_nothing_or_is_killed_is_not_a_lost_connection(server):
    with pytest.raises(SwanbedError, match="on lab: not today"):
        list(server.bash(b"echo not today >&2; exit 3\n" + b"\n" * 6_000_000, 30))
    with pytest.raises(Dropped, match="was killed"):
        list(server.bash(b"kill -9 $$\n", 30))


@needs_sshd
def test_neither_full_windows_nor_our_own_pause_is_silence(server, monkeypatch):
    output = server.bash(b"echo first; head -c 5M /dev/zero | tee /dev/stderr | cat\n", 30)
    seen = next(output)
    monkeypatch.setattr(connection, "SILENCE_S", 20)
    clock = time.monotonic
    monkeypatch.setattr(connection.time, "monotonic", lambda: clock() + 21)
    assert (seen + b"".join(output)).count(0) == 5 << 20


@needs_sshd
def test_paramikos_own_time_limits_are_not_the_shorter(server):
    transport = server._transport
    assert min(transport.banner_timeout, transport.handshake_timeout) >= connection.CONNECT_S
    assert transport.auth_timeout >= 2 * connection.CONNECT_S


@contextmanager
def agent_holding(keys, monkeypatch, folder):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("SSH_AUTH_SOCK", "agent")
    with subprocess.Popen(["ssh-agent", "-D", "-a", "agent"], stdout=subprocess.DEVNULL) as agent:
        try:
            sshd.wait_for((folder / "agent").exists)
            subprocess.run(["ssh-add", "-q", *keys], check=True, timeout=30)
            yield
        finally:
            agent.terminate()


@needs_sshd
def test_tries_are_not_wasted_and_their_end_is_explained(site, config, tmp_path, monkeypatch):
    site.client_home(tmp_path)
    host, wrong = f"{site.user}@127.0.0.1:{site.port}", config.with_name("id_ed25519")
    sshd.new_key(wrong)
    with agent_holding([wrong, site.folder / "key"], monkeypatch, tmp_path):
        with connect(Target(host)):
            pass
        sshd.new_key(config.with_name("id_ecdsa"), "ecdsa")
        with pytest.raises(SwanbedError, match="hung up after 2 of your 3"), connect(Target(host)):
            pass


@needs_sshd
def test_an_rsa_key_works_beside_a_certificate_for_elsewhere(site, config, tmp_path):
    site.client_home(tmp_path)
    key = config.with_name("id_rsa")
    subprocess.run(["ssh-keygen", "-q", "-t", "rsa", "-b", "2048", "-N", "", "-f", key], check=True)
    sign = ["ssh-keygen", "-q", "-s", site.folder / "host", "-I", "elsewhere", f"{key}.pub"]
    subprocess.run(sign, check=True, timeout=30)
    with (site.folder / "authorized").open("a") as authorized:
        authorized.write(key.with_suffix(".pub").read_text())
    with connect(Target(f"{site.user}@127.0.0.1:{site.port}")):
        pass


def logs_in(site, home, settings):
    site.client_home(home, settings)
    with connect(Target(f"{site.user}@127.0.0.1:{site.port}")) as server:
        return b"".join(server.bash(b"echo in\n", 30)).endswith(b"in\n")


@needs_sshd
def test_identity_agent_chooses_the_agent(site, config, tmp_path, monkeypatch):
    with agent_holding([site.folder / "key"], monkeypatch, tmp_path):
        assert logs_in(site, tmp_path, "IdentityAgent SSH_AUTH_SOCK")
        for setting, why in ("none", "0 tried"), ("gone", "agent at gone gave no keys"):
            with pytest.raises(SwanbedError, match=why):
                logs_in(site, tmp_path, f"IdentityAgent {setting}")
        monkeypatch.delenv("SSH_AUTH_SOCK")
        monkeypatch.setenv("OTHER", "agent")
        assert logs_in(site, tmp_path, "IdentityAgent agent")
        assert logs_in(site, tmp_path, "IdentityAgent $OTHER")
        assert "SSH_AUTH_SOCK" not in os.environ


@needs_sshd
@pytest.mark.parametrize("kind", ["ed25519", "ecdsa", "rsa"])
def test_a_certificate_goes_with_its_key_in_a_file_or_the_agent(
    site, config, tmp_path, monkeypatch, kind
):
    sshd.new_key(key := tmp_path / "mine", kind)
    sign = ["ssh-keygen", "-q", "-s", site.folder / "authority", "-I", "me", "-n", site.user]
    subprocess.run([*sign, f"{key}.pub"], check=True, timeout=30)
    assert logs_in(site, tmp_path, f"IdentityFile {key}")
    (tmp_path / "mine-cert.pub").rename(tmp_path / "signed")
    with pytest.raises(SwanbedError, match="accepted no key"):
        logs_in(site, tmp_path, f"IdentityFile {key}")
    assert logs_in(site, tmp_path, f"IdentityFile {key}\nCertificateFile ~/signed")
    with pytest.raises(SwanbedError, match="signed is unreadable, or is for none of your keys"):
        logs_in(site, tmp_path, "CertificateFile ~/signed")
    with agent_holding([key], monkeypatch, tmp_path):
        assert logs_in(site, tmp_path, "CertificateFile ~/signed")


@needs_sshd
def test_a_second_factor_is_named(config, tmp_path):
    (tmp_path / "server").mkdir()
    with sshd.running(tmp_path / "server", "AuthenticationMethods publickey,password") as site:
        site.client_home(tmp_path)
        with pytest.raises(SwanbedError, match="asked for password"), connect(Target("lab")):
            pass


def test_solve_needs_nothing_of_unix(tmp_path):
    (tmp_path / "demands.csv").write_text("src,dst,class,demand_mbps\nHK,NY,elastic,40\n")
    command = [sys.executable, "-c", WITHOUT_LINUX, "solve", "5dc", tmp_path / "demands.csv"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "40" in done.stdout, done.stderr
