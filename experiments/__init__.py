"""Questions and answers: scenarios, runs, metrics and the command line."""

import topos._moved  # noqa: F401
