"""Check a server's key. paramiko's own reader has no wildcards, and fails on a @marker line."""

import shlex
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import paramiko

from swanbed.remote.target import Target
from topos.errors import SwanbedError


class Known(NamedTuple):
    """One line of a known_hosts file that names the server."""

    file: Path
    line: int
    kind: str
    key: str
    marker: str  # @revoked, @cert-authority or none
    portless: bool = False  # the line names the host, and not the port that we use


def known_keys(target: Target) -> list[Known]:
    """Return the lines of the known_hosts files that apply to `target`."""
    found = _entries(target, target.key_name)
    # ssh then accepts the key of the bare name, and so never writes one for this port.
    if target.key_name == f"[{target.hostname}]:{target.port}" and all(e.marker for e in found):
        found += [entry._replace(portless=True) for entry in _entries(target, target.hostname)]
    return found


def _entries(target: Target, name: str) -> list[Known]:
    found = []
    for file in filter(Path.is_file, target.known_hosts):
        for number, line in enumerate(file.read_text("utf-8", "replace").splitlines(), 1):
            words = line.split()
            marker = words.pop(0) if words and words[0].startswith("@") else ""
            if len(words) >= 3 and not words[0].startswith("#") and _names(words[0], name):
                found.append(Known(file, number, words[1], words[2], marker))
    return found


def _names(patterns: str, name: str) -> bool:
    name = name.lower()
    if patterns.startswith("|1|"):
        try:
            return paramiko.HostKeys.hash_host(name, patterns) == patterns
        except (ValueError, AssertionError):  # a damaged line
            return False
    # To ssh, the brackets of [host]:port are no set of characters.
    listed = patterns.lower().replace("[", "[[]").split(",")
    fitting = [pattern for pattern in listed if fnmatchcase(name, pattern.removeprefix("!"))]
    return bool(fitting) and not any(pattern.startswith("!") for pattern in fitting)


def verify(target: Target, key: paramiko.PKey, known: list[Known]) -> None:
    """Raise a SwanbedError with advice if the server's `key` is revoked, changed or unknown."""
    same = [entry for entry in known if entry.key == key.get_base64()]
    offered = f"{key.get_name()} {key.fingerprint}"
    if revoked := next((entry for entry in same if entry.marker == "@revoked"), None):
        raise SwanbedError(
            f"the host key of {target.label} ({offered}) is revoked at "
            f"{revoked.file}:{revoked.line}. Ask the server's administrator for its new key"
        )
    if any(not entry.marker for entry in same):
        return
    login = target.login
    if any(entry.marker == "@cert-authority" for entry in known):
        # ssh would take the host's certificate, which paramiko cannot, and record no key.
        login = f"-o HostKeyAlgorithms={key.get_name().replace('ssh-rsa', 'rsa-sha2-512')} {login}"
    accept = f"run `ssh {login}` once, and accept the key if its fingerprint is right"
    if other := next((entry for entry in known if not entry.marker and not entry.portless), None):
        forget = shlex.join(["ssh-keygen", "-f", str(other.file), "-R", target.key_name])
        raise SwanbedError(
            f"the host key of {target.label} has changed: it offers {offered}, which is not the "
            f"key at {other.file}:{other.line}. Someone may be in between. If its administrator "
            f"confirms the change, run `{forget}`; then {accept}"
        )
    raise SwanbedError(f"the host key of {target.label} is unknown ({offered}): {accept}")
