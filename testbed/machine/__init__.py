"""The machine that the testbed runs on: its tools, namespaces, processes and health."""
