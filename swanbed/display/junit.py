"""Runs as JUnit XML: a miss is a <failure>, and a degraded or failed run is an <error>."""

import contextlib
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from experiments.recording.folder import UNFINISHED, chown_to_sudo_user
from experiments.summary import Summary
from swanbed.display.expectations import NOTHING_EXPECTED, comparison, degradation
from topos.errors import InputError
from topos.overwriting import check_replaceable

RUN = "the run"
_MARK = rb'<\?xml[^>]*>(\s*<testsuite[^>]*>){2}\s*<testcase classname="[^"]*" name="the run[":]'
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Case(NamedTuple):
    """One <testcase>: `text` goes in a child element `tag`, whose `type` attribute is `kind`."""

    name: str
    text: str
    tag: str = "system-out"  # or failure, or error
    kind: str = ""


def cases(summary: Summary) -> list[Case]:
    """Return a test case for the run itself, and one for each of its expectations."""
    judged = summary.get("expectations", NOTHING_EXPECTED)
    if judged["verdict"] == "degraded":
        return [Case(RUN, f"degraded: {degradation(summary)}", "error", "degraded")] + [
            Case(c["name"], f"degraded, so not judged: {comparison(c)}", "error", "degraded")
            for c in judged["checks"]
        ]
    return [Case(RUN, f"{summary['mode']}, {summary['fidelity']['verdict']}")] + [
        Case(c["name"], comparison(c), *(() if c["passed"] else ("failure", "missed")))
        for c in judged["checks"]
    ]


def to_xml(suite: str, found: Sequence[Case], seconds: float) -> bytes:
    """Return a JUnit document in UTF-8, with one suite of the cases `found`."""
    tags = [case.tag for case in found]
    totals = {
        "tests": str(len(tags)),
        "failures": str(tags.count("failure")),
        "errors": str(tags.count("error")),
        "time": f"{seconds:.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    parent = ElementTree.SubElement(root, "testsuite", totals, name=_legal(suite))
    for case in found:
        names = {"classname": _legal(suite), "name": _legal(case.name)}
        element = ElementTree.SubElement(parent, "testcase", names)
        about = {"type": case.kind, "message": _legal(case.text)} if case.kind else {}
        ElementTree.SubElement(element, case.tag, about).text = _legal(case.text)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def _legal(text: str) -> str:
    """Replace the characters that XML cannot hold with their Python escapes."""
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)


@contextlib.contextmanager
def reporting(file: Path | None, suite: str, out: Path | None) -> Iterator[list[Case]]:
    """Yield a list for the test cases, and write `file`, if any, however the block ends."""
    found: list[Case] = []
    if file is None:
        yield found
        return
    began = time.monotonic()
    # What a kill leaves, in place of an earlier pass. A new `out` must stay empty, though.
    if file.exists() or not (out and file.resolve().is_relative_to(out.resolve())):
        unfinished = Case(RUN, UNFINISHED, "error", "unfinished")
        _write(file, to_xml(suite, [unfinished], 0))
    try:
        yield found
    except BaseException as error:
        kind = "input" if isinstance(error, InputError) else "failed"
        found = [Case(RUN, str(error) or type(error).__name__, "error", kind)]
        raise
    finally:
        _write(file, to_xml(suite, found, time.monotonic() - began))


def _write(file: Path, xml: bytes) -> None:
    check_replaceable(file, _MARK)
    new = [path for path in (file, *file.parents) if not path.exists()]
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(xml)
    except OSError as error:
        raise InputError(f"--junit: cannot write {file}: {error.strerror}") from None
    chown_to_sudo_user(new)
