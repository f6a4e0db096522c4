import signal
import sys

if __name__ == "__main__":
    try:
        from swanbed.cli.main import main

        main()
    except KeyboardInterrupt:  # before `main` can answer it, or while it answers an earlier one
        sys.exit("interrupted")
    finally:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own exit would show a traceback
