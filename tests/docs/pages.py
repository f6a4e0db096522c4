"""The files and commands in a page of the manual."""

import re
import shlex

from tests.paths import ROOT

DOCS = ROOT / "docs"


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(text):
    """Return each command's arguments, and its comment."""
    found = []
    for line in "".join(blocks(text, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program in ("swanbed", "scripts/swanbed")
        found.append((arguments, line.partition("# ")[2]))
    return found
