"""The pages that must follow the source."""

import ast
import re
import runpy

from tests.docs.pages import DOCS
from tests.paths import ROOT

PACKAGES = ("topos", "controller", "testbed", "experiments", "swanbed")
MESSAGES = re.findall(r"^\| `(.+?)` \|", (DOCS / "troubleshooting.md").read_text("utf-8"), re.M)


def test_the_reference_is_what_the_source_gives():
    script = runpy.run_path(str(ROOT / "scripts/reference.py"))
    stored = {page.name: page.read_text("utf-8") for page in script["FOLDER"].iterdir()}
    assert stored == script["pages"](), "run scripts/reference.py"


def test_every_message_in_troubleshooting_is_one_that_the_source_has():
    texts = "\n".join(
        node.value
        for package in PACKAGES
        for file in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    assert len(MESSAGES) > 8
    assert [message for message in MESSAGES if message not in texts] == []
