"""The virtual clock: the testbed inside User-mode Linux, whose time stands still while it computes.

User-mode Linux is a kernel that runs as an ordinary process. That process is the guest, and the
machine that runs it is the host.
"""
