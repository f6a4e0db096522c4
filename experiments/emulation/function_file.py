"""A scheme that is a Python function, as a file that the controller's own process can load."""

import hashlib
import pickle
import sys

from controller.te import plugins
from experiments.scenario import Scenario
from testbed.virtual.kernel import cached_path
from topos.errors import InputError

_TEXT = """# swanbed wrote this for a function that an emulation was given as its scheme.
import pickle

SCHEME = pickle.loads({!r})
"""


def with_scheme_in_a_file(scenario: Scenario) -> Scenario:
    """The scenario with its function, if it has one, saved in the user's cache."""
    if (scheme := plugins.given_function(scenario.control.scheme)) is None:
        return scenario
    import cloudpickle

    # The other process may not be able to import the function's module, so that goes along.
    module = sys.modules.get(getattr(scheme.allocate, "__module__", ""))
    ours = module is None or module.__name__.startswith("controller.")
    try:
        if not ours:
            cloudpickle.register_pickle_by_value(module)
        text = _TEXT.format(cloudpickle.dumps(scheme)).encode()
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"the scheme cannot be sent to the controller's process ({error}); put it in a file"
        ) from None
    finally:
        if not ours:
            cloudpickle.unregister_pickle_by_value(module)
    file = cached_path().parent / "schemes" / f"{hashlib.sha256(text).hexdigest()[:16]}.py"
    try:
        plugins.write_sources({file.name: text}, file.parent)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}; set XDG_CACHE_HOME") from None
    return scenario.with_control(scheme=str(file))
