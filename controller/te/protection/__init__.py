"""Failover: which spare tunnels to install, and where the traffic of a failed one goes."""
