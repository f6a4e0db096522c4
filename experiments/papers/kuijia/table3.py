"""Kuijia's Table 3 (§3): the surviving tunnels are full."""

from experiments.papers.kuijia.example import experiment

EXPERIMENT = experiment(
    "failover on four switches, with no spare capacity",
    tunnel_mbps=1000,
    paper_mbps={
        "kuijia aboriginal": 942,
        "kuijia victim": 0.04,
        "rescale aboriginal": 468,
        "rescale victim": 473,
    },
)
