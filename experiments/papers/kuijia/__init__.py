"""The experiments of the Kuijia paper.

*Victim* traffic was on a tunnel that failed, and *aboriginal* traffic is all the rest. The latter
is *directly affected* if victims move onto its links. An *arm* is one of the failovers compared.
"""
