"""`python -m swanbed`, and the `swanbed` command."""

import signal
import sys

from swanbed._shadowing import refuse_shadows


def start() -> None:
    """Run the command line, with no traceback for a Ctrl-C or a package that is hidden."""
    try:
        try:
            refuse_shadows()
        except ImportError as error:
            sys.exit(f"error: {error}")
        from swanbed.cli.main import main

        main()
    except KeyboardInterrupt:  # before `main` can answer it, or while it answers an earlier one
        sys.exit("interrupted")
    finally:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own exit would show a traceback


if __name__ == "__main__":
    start()
