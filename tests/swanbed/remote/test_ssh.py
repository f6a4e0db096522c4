"""Where paramiko and ssh differ, swanbed does as ssh does."""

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
from swanbed.remote.target import resolve

needs_ssh = pytest.mark.skipif(not shutil.which("ssh"), reason="needs OpenSSH's client")
needs_sshd = pytest.mark.skipif(not sshd.SSHD, reason="needs sshd, which .ci/run provides")


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    (tmp_path / ".ssh").mkdir()
    return tmp_path / ".ssh/config"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with sshd.running(tmp_path_factory.mktemp("sshd"), "MaxAuthTries 2") as site:
        yield site


@pytest.fixture
def server(site, config, tmp_path):
    site.client_home(tmp_path)
    with connect(resolve("lab")) as server:
        yield server


@needs_ssh
@pytest.mark.parametrize(
    "text",
    [
        "Host other\n Include INNER",
        "Host l?b !other\n Include INNER\n Port 23",
        "Match Host other\n User ada",
        "Match host=other\n User ada",
        "Match host real\n User ada\nHost lab\n HostName Real",
        "Match final host real\n User ada\nHost lab\n HostName Real",
        "HostName real\nMatch originalhost lab !user bob host x,real\n Port 23 # it's ours",
        'Match exec "test %n = lab"\n Port 23\nMatch exec false\n User ada',
        'UserKnownHostsFile "/a b" /c\\ d ${HOME}/%r-%p-%n-%k-%%\nHostKeyAlias Lab2',
        "IdentitiesOnly=true\nHostName %h.example",
    ],
)
def test_settings_are_read_as_ssh_reads_them(config, text):
    config.with_name("inner").write_text("Host lab\n User inner\nHost other\n")
    usual = "\nHost *\n UserKnownHostsFile /known\n GlobalKnownHostsFile none\n"
    config.write_text(text.replace("INNER", str(config.with_name("inner"))) + usual)
    command = ["ssh", "-T", "-G", "-F", config, "lab"]  # prints them, and connects to nothing
    lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=30).stdout
    theirs, target = dict(line.split(" ", 1) for line in lines.splitlines()), resolve("lab")
    ours = {
        "hostname": target.hostname,
        "port": str(target.port),
        "user": target.user,
        "identitiesonly": "yes" if target.identities_only else "no",
        "userknownhostsfile": " ".join(map(str, target.known_hosts)),
    }
    assert ours == {key: theirs[key] for key in ours}


def test_commands_and_files_keep_their_text(config):
    config.write_text(
        "Match tagged other\n User bob\nHost lab\n ProxyCommand via a~b 5%% %r@%h\n"
        ' ProxyJump gate\n HostName %h.example\n User ada\n IdentityFile "~/my k~1-%n"\n'
    )
    target = resolve("lab")
    assert (target.proxy_command, target.jump) == ("via a~b 5% ada@lab.example", None)
    assert target.identities == (config.parents[1] / "my k~1-lab",)
    config.write_text("IdentityFile %z")
    with pytest.raises(InputError, match="%z"):
        resolve("lab")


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
        with connect(resolve(host)):
            pass
        sshd.new_key(config.with_name("id_ecdsa"), "ecdsa")
        with pytest.raises(SwanbedError, match="hung up after 2 of your 3"), connect(resolve(host)):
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
    with connect(resolve(f"{site.user}@127.0.0.1:{site.port}")):
        pass


@needs_sshd
def test_a_second_factor_is_named(config, tmp_path):
    (tmp_path / "server").mkdir()
    with sshd.running(tmp_path / "server", "AuthenticationMethods publickey,password") as site:
        site.client_home(tmp_path)
        with pytest.raises(SwanbedError, match="asked for password"), connect(resolve("lab")):
            pass


def test_solve_needs_nothing_of_unix(tmp_path):
    (tmp_path / "demands.csv").write_text("src,dst,class,demand_mbps\nHK,NY,elastic,40\n")
    command = [sys.executable, "-c", WITHOUT_LINUX, "solve", "5dc", tmp_path / "demands.csv"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "40" in done.stdout, done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_saved_on_windows_are_read(config, encoding):
    config.write_bytes("Host lab\r\n HostName real\r\n".encode(encoding))
    assert resolve("lab").hostname == "real"
