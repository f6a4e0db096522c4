"""What to do with a network and its traffic: the mathematics, the rules and the control loop."""

from topos import _neighbours

__path__ += _neighbours.folders_named(__name__)
