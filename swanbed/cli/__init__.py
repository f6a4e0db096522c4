"""The command line: `main` declares the options, and each command has a file."""
