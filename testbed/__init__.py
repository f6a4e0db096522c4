"""The emulated world: sandbox, switches, queues, hosts, traffic and meters."""

import topos._moved  # noqa: F401
