"""One process of the control plane: `python -m controller ROLE NAME SPEC.json`.

Several processes may start under one name. The one that holds the name's lock file is the primary.
The others wait for the lock, and so take over the moment that it dies (SWAN §4.4).
"""

import fcntl
import gc
import os
import sys
import traceback
from importlib import import_module
from pathlib import Path

from controller.ipc.journal import Journal
from controller.ipc.spec import Spec
from topos.errors import SwanbedError

ROLES = {
    "controller": "controller.central.api",
    "agent": "controller.openflow.agent",
    "application": "controller.application.launcher",
    "broker": "controller.service_broker.api",
}


def main(role: str, name: str, spec_file: str) -> None:
    """Wait to become the primary for `name`, and then run one of `ROLES` until killed."""
    gc.disable()  # importing makes many objects and no garbage
    module = import_module(ROLES[role])  # before the wait, so that a backup is ready
    gc.freeze()
    gc.enable()
    spec = Spec.model_validate_json(Path(spec_file).read_bytes())
    with spec.lock(name).open("a+", buffering=1) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if spec.lock(name).read_text():
            Journal(spec.journal).write("takeover", role=role, name=name)
        print(os.getpid(), file=lock)
        module.main(spec, name)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except SwanbedError as error:
        print(error, file=sys.stderr, flush=True)
    except Exception:
        traceback.print_exc()
    os._exit(1)  # os-ken's threads would keep a broken process alive
