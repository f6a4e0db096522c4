"""Splits as whole slots, and the load that they put on each link."""
