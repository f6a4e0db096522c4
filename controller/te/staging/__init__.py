"""Congestion-free updates: the steps from one allocation to the next (SWAN §4.3)."""
