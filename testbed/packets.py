"""The sizes of the testbed's packets, and how its meters tell one kind from another."""

FRAME_BYTES = 1514
"""Every data packet is this long on a host's link. A nominal rate counts these bytes."""
UDP_PAYLOAD = FRAME_BYTES - 14 - 20 - 8
TCP_PAYLOAD = FRAME_BYTES - 14 - 20 - 32
PROBE_PROTOCOL = 253  # reserved for experiments
PROBE_PERIOD_S = 0.004
VIRTUAL_PROBE_PERIOD_S = 0.001  # there, probes cannot take a CPU from what they measure
HEADER_ONLY_BYTES = 128  # a frame no longer than this carries no data
