"""Who may reach the live view. It controls a root process, so nothing is open."""

import ipaddress
import secrets
import socket
from typing import Literal, get_args
from urllib.parse import urlsplit

Role = Literal["presenter", "audience"]


class Access:
    """The secret tokens of the presenter, who controls the run, and the audience, who watch."""

    def __init__(self, host: str) -> None:
        self.host = host  # what the server listens on
        self.tokens: dict[Role, str] = {role: secrets.token_urlsafe(18) for role in get_args(Role)}

    def role(self, token: str) -> Role | None:
        """Return the role that `token` grants, or None if it is neither token."""
        for role, secret in self.tokens.items():
            if secrets.compare_digest(token.encode(), secret.encode()):
                return role
        return None

    def refusal(self, host: str, origin: str | None) -> str | None:
        """Why a request with these headers is refused, if it is.

        Another site's page can reach us only under a name of its own, or by naming its origin.
        The port is not checked, since a VM or ssh may forward another.
        """
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        known = {"localhost", "127.0.0.1", "::1", self.host.lower()}
        if not is_loopback(self.host):
            known.add(name if _is_address(name) else socket.gethostname().lower())
        if name not in known:
            return "this server does not answer to that Host"
        if origin is not None and origin.lower() != f"http://{host}".lower():
            return "requests from another Origin are refused"
        return None


def is_loopback(host: str) -> bool:
    """Return whether `host` is `localhost` or a loopback address."""
    return host == "localhost" or (_is_address(host) and ipaddress.ip_address(host).is_loopback)


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
