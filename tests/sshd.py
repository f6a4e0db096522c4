"""A real sshd on loopback, with its keys, its settings and both ends' homes in one folder."""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import matplotlib

from tests.paths import ROOT

UNPACKED = Path(os.environ.get("SWANBED_SSHD", Path(sys.prefix, "sshd")))
SSHD = shutil.which("sshd", path=f"/usr/sbin:{UNPACKED}/usr/sbin")
# Root's sshd needs a user and a folder of its own. It gets them in a private mount namespace.
PRIVATELY = (
    "mount -t tmpfs -o mode=755 tmpfs /run && mkdir /run/sshd /run/lock && "
    'mount --bind "$0" /etc/passwd && exec "$@"'
)


def new_key(file, kind="ed25519", passphrase=""):
    command = ["ssh-keygen", "-q", "-a", "1", "-t", kind, "-N", passphrase, "-f", file]
    subprocess.run(command, check=True, timeout=30)
    return Path(f"{file}.pub").read_text()


def move_home(home, monkeypatch):
    """ssh takes no notice of $HOME, so the one on the path is told where its settings are."""
    (home / ".ssh").mkdir(exist_ok=True)
    (ssh := home / "bin/ssh").parent.mkdir()
    ssh.write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F "$HOME/.ssh/config" "$@"\n')
    ssh.chmod(0o755)
    monkeypatch.setenv("PATH", str(ssh.parent), prepend=os.pathsep)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)


class Site:
    def __init__(self, folder):
        self.folder, self.user = folder, getpass.getuser()
        self.home = folder / "the server's home"
        self.home.mkdir()
        (self.home / ".bashrc").write_text("echo Welcome\n")
        self.host_key = new_key(folder / "host")
        self.second_host_key = new_key(folder / "host2", "ecdsa")
        keys = new_key(folder / "key") + new_key(folder / "locked", passphrase="a passphrase")
        (folder / "authorized").write_text(keys)
        self.swanbed = self.home / "my swanbed; $(touch injected)"
        path = shlex.quote(os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")]))
        python = shlex.quote(sys.executable)
        fonts = shlex.quote(matplotlib.get_cachedir())  # or the new home would list them again
        self.swanbed.write_text(
            f"#!/bin/sh\nexport MPLCONFIGDIR={fonts} PYTHONPATH={path}\n"
            f'exec {python} -Pm swanbed "$@"\n'
        )
        self.swanbed.chmod(0o755)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.name = f"[127.0.0.1]:{self.port}"

    def client_home(self, home, more=""):
        """The server is `lab` there."""
        (home / ".ssh").mkdir(parents=True, exist_ok=True)
        (home / ".ssh/known").write_text(f"{self.name} {self.host_key}")
        (home / ".ssh/config").write_text(f"{more}\nHost *\nInclude {home}/.ssh/lab.conf\n")
        (home / ".ssh/lab.conf").write_text(
            f"Host lab gate\n HostName 127.0.0.1\n Port {self.port}  # ours\n User {self.user}\n"
            f" IdentityFile {self.folder}/key\n"
            f"Host *\n UserKnownHostsFile {home}/.ssh/known\n GlobalKnownHostsFile /dev/null\n"
        )


@contextmanager
def running(folder, settings=""):
    """`settings` come first, and so win."""
    site = Site(folder)
    (folder / "sshd_config").write_text(
        f"{settings}\n"
        f"ListenAddress 127.0.0.1:{site.port}\nHostKey {folder}/host\nHostKey {folder}/host2\n"
        f"AuthorizedKeysFile {folder}/authorized\nPidFile none\nStrictModes no\nUsePAM no\n"
        f'AuthenticationMethods publickey\nPermitUserRC no\nSetEnv "HOME={site.home}"\n'
        f"PermitOpen 127.0.0.1:{site.port}\n"
    )
    command = [SSHD, "-D", "-e", "-f", folder / "sshd_config"]
    if os.geteuid() == 0:
        (folder / "passwd").write_text(
            f"{site.user}:*:0:0::{site.home}:/bin/bash\nsshd:*:65534:65534::/run/sshd:/bin/false\n"
        )
        command = ["unshare", "--mount", "sh", "-c", PRIVATELY, folder / "passwd", *command]
    log = folder / "sshd.log"
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            wait_for(lambda: "listening" in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield site
        finally:
            process.terminate()


def wait_for(condition, limit_s=60):
    deadline = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
