"""The sizes of the testbed's packets, and how its meters tell one kind from another."""

FRAME_BYTES = 1514
"""Every data packet is this long on a host's link. A nominal rate counts these bytes."""
PACKET_MBIT = FRAME_BYTES * 8 / 1e6
LABELLED_BYTES = FRAME_BYTES + 4
UDP_PAYLOAD = FRAME_BYTES - 14 - 20 - 8
TCP_PAYLOAD = FRAME_BYTES - 14 - 20 - 32
PROBE_PROTOCOL = 253  # reserved for experiments
PROBE_PERIOD_S = 0.004
VIRTUAL_PROBE_PERIOD_S = 0.001  # there, probes cannot take a CPU from what they measure
HEADER_ONLY_BYTES = 128  # a frame no longer than this carries no data
BURST_S = 0.02  # a timer that fires late by less than this costs no capacity
DROP_AMONG = 21
"""A full queue drops one of this many packets at random: the new one, or one just before it.

Evenly paced senders keep their phase at a queue, so if it always dropped the new packet, the same
sender would always lose. The virtual clock's kernel is patched to do the same.
"""
