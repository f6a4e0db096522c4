"""How the testbed's senders and its meters tell one kind of packet from another."""

PROBE_PROTOCOL = 253  # reserved for experiments
PROBE_PERIOD_S = 0.004
VIRTUAL_PROBE_PERIOD_S = 0.001  # there, probes cannot take a CPU from what they measure
HEADER_ONLY_BYTES = 128  # a frame no longer than this carries no data
