"""The old name of `swanbed.api`. It is a file so that type checkers can follow it."""

import sys

from swanbed import api
from swanbed.api import *  # noqa: F403

sys.modules[__name__] = api
