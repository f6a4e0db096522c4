"""The emulated world: sandbox, switches, queues, hosts, traffic and meters."""

from topos import _neighbours

__path__ += _neighbours.folders_named(__name__)
