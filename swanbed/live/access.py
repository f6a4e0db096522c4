"""Who may reach the live view. It controls a root process, so nothing is open."""

import ipaddress
import secrets
import socket
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import urlsplit

Role = Literal["presenter", "audience"]


def _token() -> str:
    return secrets.token_urlsafe(18)


@dataclass(frozen=True)
class Access:
    """The secret tokens of the presenter, who controls the run, and the audience, who watch."""

    host: str
    """What the server listens on."""
    presenter: str = field(default_factory=_token)
    audience: str = field(default_factory=_token)

    def role(self, token: str) -> Role | None:
        """Return the role that `token` grants, or None if it is neither token."""
        if secrets.compare_digest(token.encode(), self.presenter.encode()):
            return "presenter"
        return (
            "audience" if secrets.compare_digest(token.encode(), self.audience.encode()) else None
        )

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
