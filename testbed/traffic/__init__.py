"""The hosts, and the traffic that they send."""
