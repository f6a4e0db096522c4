"""Offer the user's keys and certificates to an SSH server, as ssh would."""

import os
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from unittest.mock import patch

import paramiko
from paramiko.pkey import PKey, PublicBlob

from swanbed.remote.target import Target
from topos.errors import SwanbedError

Offer = tuple[PKey, PublicBlob | None]
"""A key, and the certificate to show with it."""


def log_in(transport: paramiko.Transport, target: Target) -> None:
    """Try each key until one is accepted, or raise a SwanbedError with advice."""
    wanted: list[str] = []  # what the server asks for besides a key
    advice: list[str] = []
    with ExitStack() as stack:
        keys = _keys(target, stack, advice)
        offers = _certified(keys, target, advice) + [(key, None) for key in keys]
        for tried, (key, certificate) in enumerate(offers, 1):
            key.public_blob = certificate
            with suppress(paramiko.SSHException):
                wanted = transport.auth_publickey(target.user, key) or wanted
            if transport.is_authenticated():
                return
            if not transport.is_active() and tried < len(offers):
                raise SwanbedError(
                    f"{target.label} hung up after {tried} of your {len(offers)} keys. Name the "
                    "right one in ~/.ssh/config, with IdentityFile and `IdentitiesOnly yes`"
                )
    if wanted:
        raise SwanbedError(
            f"{target.label} accepted your key, and then asked for {' or '.join(wanted)}, which "
            "swanbed cannot give. Log in with ssh, and run it there"
        )
    usual = f"Install one with `ssh-copy-id {target.login}`, or load yours with `ssh-add`"
    raise SwanbedError(
        f"{target.label} accepted no key for the user {target.user} ({len(offers)} tried), and "
        f"swanbed sends no passwords. {'. '.join([*advice, usual])}"
    )


def _keys(target: Target, stack: ExitStack, advice: list[str]) -> list[PKey]:
    """The keys of the identity files, and then the agent's. Adds `advice` on what is missing."""
    keys, named = list[PKey](), set()
    for file in target.identities:
        with suppress(OSError, ValueError, paramiko.SSHException):
            named.add(PublicBlob.from_file(str(file).removesuffix(".pub") + ".pub").key_blob)
        try:
            keys.append(PKey.from_path(file))
        except FileNotFoundError:
            pass
        except Exception:  # a passphrase, or a kind of key that only the agent can use
            advice.append(f"{file} is locked or unreadable")
    if target.agent is not None:
        with patch.dict(os.environ, SSH_AUTH_SOCK=target.agent):  # paramiko looks nowhere else
            agent = stack.enter_context(closing(paramiko.Agent()))
        held = sorted(agent.get_keys(), key=lambda key: key.asbytes() not in named)
        keys += [key for key in held if key.asbytes() in named or not target.identities_only]
        if target.agent and not held:
            advice.append(f"The agent at {target.agent} gave no keys")
    # A key may be in both a file and the agent, and a server allows only six tries.
    first: dict[tuple[str, bytes], PKey] = {}
    for key in keys:
        first.setdefault((key.get_name(), key.asbytes()), key)
    return list(first.values())


def _certified(keys: list[PKey], target: Target, advice: list[str]) -> list[Offer]:
    """Each certificate with its key: those of CertificateFile, or else those beside the keys."""
    beside = (Path(str(file).removesuffix("-cert.pub") + "-cert.pub") for file in target.identities)
    offers: list[Offer] = []
    for file in target.certificates or filter(os.path.isfile, beside):
        try:
            certificate = PublicBlob.from_file(str(file))
            kind = certificate.key_type.removesuffix("-cert-v01@openssh.com")
            public = PKey.from_type_string(kind, certificate.key_blob).asbytes()
            offers.append((next(key for key in keys if key.asbytes() == public), certificate))
        except Exception:  # paramiko raises whatever a damaged file happens to cause
            advice.append(f"The certificate {file} is unreadable, or is for none of your keys")
    return offers
