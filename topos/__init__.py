"""Networks and their traffic: the model of both, and reading, writing and generating them."""

from topos import _moved, _neighbours  # noqa: F401

__path__ += _neighbours.folders_named(__name__)
