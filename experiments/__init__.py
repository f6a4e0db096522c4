"""Scenarios and their results: load them, play them, and analyse and report what happened."""

import topos._moved  # noqa: F401
