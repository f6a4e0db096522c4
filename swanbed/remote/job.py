"""The server's end: play the job in a folder, and tell of it on stdout, which is a file."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from experiments.play import RunRequest
from testbed.messages import Message
from topos.errors import InputError, SwanbedError

MARK = "\x1e"  # before a message, to tell it from what set-up or a scheme prints


def serve(folder: Path) -> None:
    """Play the job in `folder` into its `results`. Bad input exits with 2, other errors with 1."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored in a shell's background
    threading.Thread(target=_stop_when_asked, args=(folder / "stop",), daemon=True).start()
    try:
        _play(RunRequest.read((folder / "job.json").read_bytes()), folder)
    except (SwanbedError, OSError) as error:
        _tell({"kind": "error", "message": str(error)})
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        _tell({"kind": "error", "message": "the run was interrupted"})
        sys.exit(1)


def _play(job: RunRequest, folder: Path) -> None:
    here = job.unpacked(folder)
    here.prepare(folder / "results", _become_root)
    here.play(folder / "results", _tell)


def _become_root() -> None:
    from swanbed.privileges import become_root  # Linux only

    trial = ["sudo", "-n", "--", sys.executable, "-I", "-B", "-c", ""]
    if os.geteuid() != 0 and (
        not shutil.which("sudo")
        or subprocess.run(trial, capture_output=True, timeout=60).returncode
    ):
        raise SwanbedError(
            "emulation needs root, and this user has no sudo without a password. Ask the server's "
            "administrator for that (NOPASSWD in sudoers), log in as root, or add "
            "--clock virtual or --simulate"
        )
    become_root()


def _stop_when_asked(file: Path) -> None:
    while not file.exists():
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGINT)


def _tell(message: Message) -> None:
    print(MARK + json.dumps(message), file=sys.__stdout__, flush=True)
