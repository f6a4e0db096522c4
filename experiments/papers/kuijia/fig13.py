"""Kuijia's Figure 13 (§5.3): the packets that UDP victims lose."""

from experiments.papers.kuijia.arms import PACKETS
from experiments.papers.kuijia.gscale import UDP
from experiments.papers.kuijia.overhead import experiment

EXPERIMENT = experiment("what UDP victims pay", UDP, PACKETS)
