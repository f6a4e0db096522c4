"""What a network and its traffic are."""

import topos._moved  # noqa: F401
