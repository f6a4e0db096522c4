"""Networks and their traffic: the model of both, and reading, writing and generating them."""

import topos._moved  # noqa: F401
