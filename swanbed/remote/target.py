"""From `[user@]server[:port]` and ~/.ssh/config to where to connect, and as whom."""

import re
from dataclasses import dataclass
from pathlib import Path
from subprocess import TimeoutExpired

import paramiko

from swanbed.remote.ssh_config import MOST_NESTING, Config
from topos.errors import InputError

# These go into a ProxyCommand, so they hold nothing that a shell reads.
_ADDRESS = re.compile(
    r"(?:(?P<user>\w[\w.@-]*)@)?(?:(?P<name>\w[\w.-]*)|\[(?P<ipv6>[0-9a-fA-F:.]+)\])"
    r"(?::(?P<port>\d{1,5}))?",
    re.ASCII,
)
_USUAL_KEYS = ["~/.ssh/id_ed25519", "~/.ssh/id_ecdsa", "~/.ssh/id_rsa"]
_USUAL_HOSTS = ["~/.ssh/known_hosts", "~/.ssh/known_hosts2"]
# KeyError and RuntimeError: a user, or a user's home, that does not exist
_FAULTS = (paramiko.SSHException, TimeoutExpired, OSError, ValueError, KeyError, RuntimeError)


@dataclass(frozen=True)
class Target:
    """All that is needed to reach one SSH server: address, user, keys, and any proxy or jump."""

    label: str  # as the user wrote it
    login: str  # the arguments that take `ssh` to the same place
    hostname: str
    port: int
    user: str
    key_name: str  # its name in known_hosts
    known_hosts: tuple[Path, ...]
    identities: tuple[Path, ...]
    identities_only: bool
    proxy_command: str | None
    jump: "Target | None"


def resolve(address: str, jumps: str | None = None, depth: int = 0) -> Target:
    """Look up `[user@]server[:port]` in ~/.ssh/config. `jumps` replaces its ProxyJump."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"] or 22) < 65536:
        raise InputError(f"--host: {address!r} is not [user@]server[:port]")
    if depth > MOST_NESTING:
        raise InputError(f"~/.ssh/config: the ProxyJump of {address} goes round in a circle")
    name, user, given_port = match["name"] or match["ipv6"], match["user"], match["port"]
    given = {"user": user, "port": given_port, "proxyjump": jumps}
    try:
        config = Config(name, {key: value for key, value in given.items() if value})
        hostname, port, alias = config.hostname, config.port, config.get("hostkeyalias")
        jump, command = (
            config.expand(config.get(k, "none")) for k in ("proxyjump", "proxycommand")
        )
        known_hosts = config.files("userknownhostsfile", _USUAL_HOSTS)
        known_hosts += config.files("globalknownhostsfile", ["/etc/ssh/ssh_known_hosts"])
        identities = config.files("identityfile", _USUAL_KEYS)
    except _FAULTS as error:
        raise InputError(f"cannot use ~/.ssh/config: {error}") from None
    earlier, _, last = jump.rpartition(",")
    return Target(
        label=address,
        login=(f"-p {given_port} " if given_port else "") + (f"{user}@" if user else "") + name,
        hostname=hostname,
        port=port,
        user=config.user,
        key_name=alias or (hostname if port == 22 else f"[{hostname}]:{port}"),
        known_hosts=known_hosts,
        identities=identities,
        identities_only=config.get("identitiesonly").lower() in ("yes", "true"),
        proxy_command=None if command.lower() == "none" else command,
        jump=None
        if jump.lower() == "none"
        else resolve(last.removeprefix("ssh://"), earlier or None, depth + 1),
    )
