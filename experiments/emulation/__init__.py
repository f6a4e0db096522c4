"""Play a scenario with real packets, on the testbed."""
