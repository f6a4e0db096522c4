"""Networks and their traffic: the model of both, and reading, writing and generating them."""

from topos import _neighbours

__path__ += _neighbours.folders_named(__name__)
