"""The command line: a command is a function whose parameters are its options. `main` lists them.

Every start imports every command, so a command imports what is slow only in its body.
"""
