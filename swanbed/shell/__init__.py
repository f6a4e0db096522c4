"""Mininet's prompt on a scenario's live network."""
