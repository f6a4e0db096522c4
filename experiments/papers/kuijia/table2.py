"""Kuijia's Table 2 (§3): the surviving tunnels have room for some of the victims."""

from experiments.papers.kuijia.example import experiment

EXPERIMENT = experiment(
    "failover on four switches, with spare capacity",
    tunnel_mbps=800,
    paper_mbps={
        "kuijia aboriginal": 762,
        "kuijia victim": 177,
        "rescale aboriginal": 585,
        "rescale victim": 379,
    },
)
