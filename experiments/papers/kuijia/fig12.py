"""Kuijia's Figure 12 (§5.3): the throughput that TCP victims lose."""

from experiments.papers.kuijia.arms import THROUGHPUT
from experiments.papers.kuijia.gscale import TCP
from experiments.papers.kuijia.overhead import experiment

EXPERIMENT = experiment("what TCP victims pay", TCP, THROUGHPUT)
