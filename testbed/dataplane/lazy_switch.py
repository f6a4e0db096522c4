"""A Mininet switch that starts its shell only when something asks for it."""

from typing import Any

from testbed.dataplane import distutils_shim  # noqa: F401

# isort: split
from mininet.link import Intf
from mininet.node import OVSSwitch

OF_THE_SHELL = ("shell", "pid", "stdin", "stdout", "pollOut")


class LazySwitch(OVSSwitch):
    """A switch with no shell until one is used. Shells take a sixth of a network's start-up."""

    def __init__(self, name: str, **options: Any) -> None:
        # Outside a namespace, Mininet would use the shell at once, to raise the loopback.
        super().__init__(name, **options | {"inNamespace": True})
        self.inNamespace = False
        self.controlIntf = Intf("lo", self, port=0, up=None)

    def startShell(self, mnopts: str | None = None) -> None:
        """Start nothing, but remove the shell's attributes so that their first use starts it."""
        for name in OF_THE_SHELL:
            delattr(self, name)

    def __getattr__(self, name: str) -> Any:
        if name not in OF_THE_SHELL:
            raise AttributeError(name)
        self.shell = None
        super().startShell()
        return getattr(self, name)
