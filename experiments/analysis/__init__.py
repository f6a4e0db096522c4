"""The figures of a run, computed from its files. Nothing here has effects."""
