"""Compute a run's figures from its files. Nothing here writes or prints."""
