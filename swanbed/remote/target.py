"""From `[user@]server[:port]` to where to connect, and as whom, by the settings that ssh has."""

import getpass
import hashlib
import os
import re
import socket
import subprocess
from pathlib import Path

from topos.errors import InputError, SwanbedError

MOST_JUMPS = 8
SETTINGS_S = 30
# These go into a ProxyCommand, so they hold nothing that a shell reads.
_ADDRESS = re.compile(
    r"(?:(?P<user>\w[\w.@-]*)@)?(?:(?P<name>\w[\w.-]*)|\[(?P<ipv6>[0-9a-fA-F:.]+)\])"
    r"(?::(?P<port>\d{1,5}))?",
    re.ASCII,
)
# ssh prints a list of files without quotes, so only a blank before a path's root divides it.
_BETWEEN_FILES = re.compile(r" (?=[/~]|[A-Za-z]:[/\\])")


class Target:
    """All that is needed to reach one SSH server: address, user, keys, and any proxy or jump."""

    def __init__(self, address: str, jumps: str | None = None, depth: int = 0) -> None:
        """Ask ssh about `[user@]server[:port]`. `jumps` replaces its ProxyJump."""
        match = _ADDRESS.fullmatch(address)
        if not match or not 0 < int(match["port"] or 22) < 65536:
            raise InputError(f"--host: {address!r} is not [user@]server[:port]")
        if depth > MOST_JUMPS:
            raise InputError(
                f"in ssh's settings, the ProxyJump of {address} goes round in a circle"
            )
        name, user, port = match["name"] or match["ipv6"], match["user"], match["port"]
        given = {"-l": user, "-p": port, "-J": jumps}
        settings = _Settings(name, [flag + value for flag, value in given.items() if value])
        self.label = address
        # The arguments that take `ssh` to the same place.
        self.login = (f"-p {port} " if port else "") + (f"{user}@" if user else "") + name
        self.hostname, self.port = settings.get("hostname"), int(settings.get("port"))
        self.user = settings.get("user")
        usual_name = self.hostname if self.port == 22 else f"[{self.hostname}]:{self.port}"
        self.key_name = settings.get("hostkeyalias") or usual_name  # its name in known_hosts
        lists = map(settings.get, ("userknownhostsfile", "globalknownhostsfile"))
        self.known_hosts = _paths([file for files in lists for file in _BETWEEN_FILES.split(files)])
        self.identities = settings.files("identityfile")
        self.identities_only = settings.get("identitiesonly") == "yes"
        self.certificates = settings.files("certificatefile")
        self.agent = _agent_socket(settings.get("identityagent"))  # None if none may be asked
        self.proxy_command = settings.expand(settings.get("proxycommand")) or None
        earlier, _, jump = settings.expand(settings.get("proxyjump")).rpartition(",")
        self.jump: Target | None = Target(jump, earlier or None, depth + 1) if jump else None


class _Settings:
    """What `ssh -G` prints for a host. It connects to nothing."""

    def __init__(self, name: str, options: list[str]) -> None:
        command = ["ssh", "-G", "-T", *options, name]
        try:
            done = subprocess.run(command, input=b"", capture_output=True, timeout=SETTINGS_S)
        except OSError as error:
            raise SwanbedError(
                f"--host needs OpenSSH's `ssh` to read your settings, and cannot run it "
                f"({error.strerror}). On Debian or Ubuntu: sudo apt install openssh-client"
            ) from None
        except subprocess.TimeoutExpired:
            raise SwanbedError(f"`ssh -G {name}` had not ended after {SETTINGS_S} s") from None
        if done.returncode:
            why = "; ".join(os.fsdecode(done.stderr).splitlines())
            raise InputError(f"ssh cannot use its settings for {name}: {why}")
        self._name = name
        self._lines = [line.partition(" ") for line in os.fsdecode(done.stdout).splitlines()]

    def every(self, key: str) -> list[str]:
        return [value for name, _, value in self._lines if name == key]

    def get(self, key: str) -> str:
        return next(iter(self.every(key)), "")

    def files(self, key: str) -> tuple[Path, ...]:
        """The paths of a setting that has a line for each."""
        return _paths([os.path.expandvars(self.expand(name)) for name in self.every(key)])

    def expand(self, text: str) -> str:
        """Fill in tokens such as %h, which `ssh -G` leaves in commands and the names of keys."""
        local = socket.gethostname()
        hostname, port, user = map(self.get, ("hostname", "port", "user"))
        connection = os.fsencode(f"{local}{hostname}{port}{user}")
        tokens = {
            "%%": "%",
            "%C": hashlib.sha1(connection, usedforsecurity=False).hexdigest(),
            "%d": Path.home(),
            "%h": hostname,
            "%i": os.getuid() if hasattr(os, "getuid") else 0,
            "%k": self.get("hostkeyalias") or self._name,
            "%L": local.partition(".")[0],
            "%l": local,
            "%n": self._name,
            "%p": port,
            "%r": user,
            "%u": getpass.getuser(),
        }
        try:
            return re.sub("%.", lambda token: str(tokens[token[0]]), text)
        except KeyError as token:
            raise InputError(f"in ssh's settings, {token} means nothing in {text!r}") from None


def _paths(names: list[str]) -> tuple[Path, ...]:
    # Unlike Path's method, this does not raise for a user who does not exist.
    return tuple(Path(os.path.expanduser(n)) for n in names if n != "none")  # noqa: PTH111


def _agent_socket(setting: str) -> str | None:
    """IdentityAgent is `none`, a path, or the name of a variable that holds one."""
    if setting in ("", "SSH_AUTH_SOCK") or setting.startswith("$"):
        return os.environ.get(setting.removeprefix("$") or "SSH_AUTH_SOCK", "")
    return None if setting == "none" else setting
