"""Rates that need no linear program: estimates, fair shares, and refilling installed splits."""
