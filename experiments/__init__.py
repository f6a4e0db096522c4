"""Scenarios and their results: load them, play them, and analyse and report what happened."""

from topos import _neighbours

__path__ += _neighbours.folders_named(__name__)
