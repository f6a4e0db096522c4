"""`python -c WITHOUT_LINUX ARGUMENTS` is swanbed on a Python that lacks what only Unix has."""

WITHOUT_LINUX = """
import os, select, signal, socket, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # even if pytest runs in the background
sys.modules |= dict.fromkeys(["fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"])
os.environ.setdefault("USER", "someone")  # as Windows has USERNAME
for module, names in {
    os: "chown getegid geteuid getgid getuid killpg pidfd_open sched_getaffinity setsid",
    select: "epoll",
    signal: "SIGALRM SIGHUP pthread_kill",
    socket: "AF_PACKET",
}.items():
    for name in names.split():
        vars(module).pop(name, None)  # not every Python for Linux has them all
from swanbed.cli.main import main
try:
    main()
finally:
    linux = {"mininet", "os_ken", "testbed.machine.system", "testbed.machine.sandbox"}
    linux |= {"testbed.dataplane.network"}
    assert not linux & sys.modules.keys(), linux & sys.modules.keys()
"""
