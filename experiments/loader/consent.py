"""The one rule for code: what the user names runs, and what only a file names needs consent."""

import shlex
from collections.abc import Iterable

from controller.te import plugins
from controller.te.schemes import SCHEMES
from experiments.scenario import Scenario
from experiments.scenario.programs import App, Code
from topos.errors import InputError


def check_code(scenario: Scenario, allowed: bool) -> None:
    """Refuse a scenario with code that only its file or folder names, unless that is `allowed`."""
    if not allowed and (parts := in_words(scenario.foreign_code)):
        raise refusal(parts)


def in_words(code: Iterable[Code]) -> list[str]:
    """Say what each piece of code would do. swanbed's own schemes are left out."""
    parts = []
    for each in code:
        if isinstance(each, App):
            parts.append(f"loads the application {each.name}")
        elif isinstance(each, tuple):
            parts.append(f"runs `{shlex.join(each)}`")
        elif each not in SCHEMES and (plugins.file_of(each) or each in plugins.installed()):
            parts.append(f"runs the scheme {each}")
    return parts


def refusal(parts: Iterable[str]) -> InputError:
    """The error for a scenario that does these things without the user's consent."""
    return InputError(
        f"this scenario {', '.join(parts)}. Its code can do whatever you can, and on the real "
        "clock whatever root can. Read the scenario and all the code that it names, and if you "
        "trust them, add --allow-code (in Python, allow_code=True)"
    )
