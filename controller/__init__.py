"""What to do with a network and its traffic: the mathematics, the rules and the control loop."""

import topos._moved  # noqa: F401
