"""The emulated world: sandbox, switches, queues, hosts, traffic and meters."""

from topos import _moved, _neighbours  # noqa: F401

__path__ += _neighbours.folders_named(__name__)
