"""The old name of `python -m swanbed`, which remote clients of earlier releases still use."""

from swanbed.__main__ import start

if __name__ == "__main__":
    start()
